import type { Json, JsonObject } from '../../../src/protocol/json.ts';
import { applyPatch } from '../../../src/protocol/json-patch.ts';
import type { Answer } from '../../../src/protocol/wire.ts';
import { quote, Refusal, withinTime } from '../../common/failure.ts';
import { hasHandler } from '../../core/messages.ts';
import type { Message } from '../../core/plugin.ts';
import type { RoomStore, Sender, StoredRoom } from '../../core/store.ts';
import { diff } from '../../state/diff.ts';
import { unknownOutcome, Unreachable } from '../drivers/driver.ts';
import { PATIENCE_MS, type Session, type Sessions } from '../statements/session.ts';
import { Scope, type Transactions } from '../statements/transactions.ts';
import { Batch } from './batch.ts';
import { BatchQueue } from './batch-queue.ts';
import { migrateShared } from './migrations.ts';
import { isRemembered, Senders } from './senders.ts';
import { atVersion, keyOfTopic, RoomStorage, type News, type RoomDocument } from './storage.ts';
import { StoredTimers } from './timers.ts';

/** A broadcast reaches all servers within moments. */
const BROADCAST_KEPT_MS = 600_000;
const RETRY_TIMERS_MS = 1_000;
/** Stored as a message's name, with the task's as its payload, so that older servers can read past it. */
const CANCEL_TASK = '$cancel';

/**
 * Keeps one server's copy of a room in step with Postgres. Turns run on the copy while the room's row is locked,
 * and what they did is shown to nobody until it is committed.
 */
export class PostgresStore implements RoomStore {
  readonly holdsJson = true;
  readonly storage: RoomStorage;
  readonly timers: StoredTimers;
  readonly queue = new BatchQueue({
    before: () => this.room.services.publisher.flush(),
    mustEnd: () => !!this.#batch?.holdsLocks,
    finish: () => this.#finish(),
    apart: (work) => this.database.transactions.outside(work),
  });
  /** Of `#committed`. */
  version = 0;
  #committed: RoomDocument | undefined;
  #first!: RoomDocument;
  /** How many of the channel's migrations the room's `shared` has had. */
  #sharedVersion = 0;
  #keys: string[] = [];
  #batch: Batch | undefined;
  #isCatchingUp = false;
  readonly #senders: Senders;

  constructor(
    private readonly room: StoredRoom,
    private readonly database: {
      sessions: Sessions;
      transactions: Transactions;
      onClose(store: PostgresStore): void;
    },
  ) {
    this.storage = new RoomStorage(keyOfTopic(room.topic));
    this.timers = new StoredTimers(room, () => this.queue.add(() => this.#fireTimers()));
    this.#senders = new Senders(this.storage);
  }

  get hasUncommitted(): boolean {
    return !!this.#batch?.head;
  }

  get #lastVersion(): number {
    return this.room.route.channel.migrations?.length ?? 0;
  }

  remembers(token: unknown): boolean {
    return isRemembered(token);
  }

  async open(first: JsonObject): Promise<void> {
    this.#first = { ...atVersion(this.#lastVersion, first), timers: {}, keys: Object.keys(first) };
    await this.#begin();
    const added = Object.entries(first).filter(([key]) => !this.#keys.includes(key));
    if (!added.length) return;
    this.#keys = [...this.#keys, ...added.map(([key]) => key)];
    this.room.replaceShared({ ...Object.fromEntries(added), ...this.room.shared.value });
  }

  /** Takes the room's lock, catches up with the other servers and migrates, unless the current batch has done that. */
  async #begin(): Promise<Batch> {
    const batch = (this.#batch ??= new Batch());
    if (!batch.head || batch.failure) await batch.guard(() => this.#lock(batch));
    if (this.#sharedVersion !== this.#lastVersion) await batch.guard(() => this.#migrate(batch));
    return batch;
  }

  async #lock(batch: Batch): Promise<void> {
    // A server that hangs while it holds the lock must not hold up the others for good.
    const longestMs = Math.min(2 * this.room.services.limits.handlerMs + 5_000, 2 ** 30);
    const session = (batch.session = await this.database.sessions.acquire(longestMs + PATIENCE_MS));
    await session.wire.script(
      `begin isolation level read committed; set local idle_in_transaction_session_timeout = ${Math.round(longestMs)}`,
    );
    const head = await this.storage.lock(session, this.#first);
    if (head.version !== this.version) await this.#load(session);
    batch.head = head;
  }

  async #migrate(batch: Batch): Promise<void> {
    this.#refuseIfNewer(this.#sharedVersion);
    const version = this.#lastVersion;
    this.room.replaceShared(await this.#join(batch, () => migrateShared(this.room, this.#sharedVersion)));
    this.#sharedVersion = version;
  }

  /** Our handlers and views were written for an earlier shape, so they must not meet this one. */
  #refuseIfNewer(version: number): void {
    if (version <= this.#lastVersion) return;
    const { topic, services, isOpen } = this.room;
    services.log.warnOnce(
      'newer room',
      `The room ${quote(topic)} has had ${version} migrations and its channel here has ${this.#lastVersion}, so this server leaves it alone. Deploy the newer code, and never remove a migration.`,
    );
    if (isOpen) this.room.evict();
    throw new Refusal('unavailable', 'This room needs a newer server. Try again shortly.');
  }

  async #load(session: Session): Promise<void> {
    const missed = await this.storage.since(session, this.version);
    if (!missed) return;
    const { version, snapshot, patches } = missed;
    const start = (snapshot ?? this.#committed) as unknown as Json;
    const operations = patches.flatMap((patch) => patch.operations);
    const document = applyPatch(start, operations) as unknown as RoomDocument;
    this.#refuseIfNewer(document.migrated?.version ?? 0);
    this.#restore(document);
    this.version = version;
    const changedSenders = snapshot ? undefined : new Set(patches.flatMap(({ senders }) => senders));
    this.#senders.doubt(this.room.visitors, changedSenders);
    for (const news of snapshot ? [] : patches.flatMap((patch) => patch.news)) this.#passOn(news);
  }

  #restore(document: RoomDocument): void {
    this.room.replaceShared(document.migrated?.shared ?? document.shared!);
    this.#sharedVersion = document.migrated?.version ?? 0;
    this.timers.timers = document.timers;
    this.#keys = document.keys;
    this.#committed = this.#document();
  }

  #document(): RoomDocument {
    return {
      ...atVersion(this.#sharedVersion, this.room.shared.value),
      timers: this.timers.timers,
      keys: this.#keys,
    };
  }

  #passOn(news: News): void {
    if ('emit' in news) this.room.emitHere(news.emit, news.detail);
    else if (news.message === CANCEL_TASK) this.room.tasks.cancel(news.payload as string);
    else if (this.room.visitors.size) this.room.deliver({ name: news.message, payload: news.payload });
  }

  /** Another server has committed `version`. */
  hear(version: number): void {
    if (version === this.version || this.#isCatchingUp || !this.room.isOpen) return;
    this.#isCatchingUp = true;
    void this.queue.add(async () => {
      this.#isCatchingUp = false;
      // Under the lock it is current already. A failure is made up for at the next poll.
      if (this.#batch || version === this.version) return;
      await this.database.sessions.use((session) => this.#load(session)).catch(() => undefined);
      // An older server has made the room anew.
      if (this.#sharedVersion < this.#lastVersion) this.refresh();
    });
  }

  /** Takes the lock, which makes the row if it was deleted, and migrates it. */
  refresh(): void {
    if (this.room.isOpen) void this.queue.add(() => this.#begin()).catch(() => undefined);
  }

  async transact<T>(turn: () => Promise<T>, rollBack?: () => void): Promise<T> {
    const batch = await this.#begin();
    return this.#join(batch, async () => {
      const result = await turn();
      if (rollBack) batch.undo.push(rollBack);
      return result;
    });
  }

  /** Runs the application's code so that its statements are part of the batch, unless it fails. */
  async #join<T>(batch: Batch, work: () => Promise<T>): Promise<T> {
    const session = batch.session!;
    const scope = new Scope(session, true);
    try {
      return await this.database.transactions.enter(scope, work);
    } catch (error) {
      scope.failed = true;
      throw error;
    } finally {
      const ended = scope.end();
      if (scope.used) {
        batch.holdsLocks ||= !scope.failed;
        await batch.guard(async () => {
          await withinTime(this.room.services.limits.handlerMs, ended);
          await session.wire.script(scope.failed ? 'rollback to turn; release turn' : 'release turn');
        });
      }
    }
  }

  checkCanWait(): void {
    const { sessions, transactions } = this.database;
    if (sessions.driver.dedicate || !transactions.isInside) return;
    throw new Error(
      'PGlite has one connection, which this transaction or handler holds. Update the persisted room after it, or broadcast to it.',
    );
  }

  async runEventOnce(sender: Sender, id: number | undefined, run: () => Promise<Answer>): Promise<Answer> {
    if (id === undefined) return run();
    try {
      return await this.#senders.once(await this.#begin(), sender, id, run);
    } finally {
      if (this.#senders.isUnchecked(sender)) this.#batch!.mayRepeat = true;
    }
  }

  /** Every server hears a broadcast. One that changes the room must run on the first only. */
  async runMessageOnce({ id, name }: Message, run: () => Promise<boolean>): Promise<unknown> {
    // Without a handler here, it is left to a server that has one.
    if (!id || !hasHandler(this.room, name)) return run();
    const batch = await this.#begin();
    const hasRun =
      batch.senders.has(id) || (await batch.guard(() => this.storage.progressOf(batch.session!, id)));
    if (hasRun || (await run())) return undefined;
    return batch.senders.set(id, { progress: { last: 1, answers: [] }, keepMs: BROADCAST_KEPT_MS });
  }

  afterCommit(callback: (failure?: Error) => unknown): void {
    if (this.#batch) this.#batch.afterCommit.push(callback);
    else callback();
  }

  awaitWrites(view: { catchUp(): Promise<unknown> }): undefined {
    this.#batch!.views.add(view);
  }

  emit(name: string, detail: string): void {
    this.#batch!.news.push({ emit: name, detail });
    this.afterCommit((failure) => failure ?? this.room.emitHere(name, detail));
  }

  cancelTaskElsewhere(name: string): void {
    this.#batch!.news.push({ message: CANCEL_TASK, payload: name });
  }

  async #fireTimers(): Promise<void> {
    // With the lock comes what another server has made of the timers.
    const batch = await this.#begin().catch(() => undefined);
    if (!batch || !this.room.isOpen) return;
    for (const { message, payload } of this.timers.takeDue()) {
      const isPersonal = await this.room.handleMessage({ name: message, payload });
      if (isPersonal) batch.news.push({ message, payload });
      if (batch.holdsLocks) break;
    }
  }

  async #commit(batch: Batch): Promise<void> {
    const session = batch.session!;
    const document = this.#document();
    const operations = diff(this.#committed as unknown as Json, document as unknown as Json);
    const { news, senders } = batch;
    const isChange = operations.length || news.length || senders.size;
    if (isChange) {
      const patch = { operations, news, senders: [...senders.keys()] };
      await this.storage.append(session, this.version + 1, patch, senders);
      if (batch.head!.isLogLong) await this.storage.fold(session, document);
    }
    await session.commit();
    if (isChange) this.version++;
    this.#committed = document;
  }

  /** Returns what the batch's events are answered with. */
  #rollBack(batch: Batch, failure: Error): Error {
    for (const undo of batch.undo.reverse()) undo();
    if (this.#committed) this.#restore(this.#committed);
    if (!batch.mayRepeat) return failure;
    if (!(failure instanceof Unreachable)) this.room.fail(failure, 'Saving the room');
    return unknownOutcome();
  }

  async #finish(): Promise<void> {
    const batch = this.#batch;
    if (batch) {
      await batch.guard(() => this.#commit(batch)).catch(() => batch.session?.rollBack());
      batch.session?.wire.release();
      const failure = batch.failure && this.#rollBack(batch, batch.failure);
      if (!failure) await Promise.all([...batch.views].map((view) => view.catchUp()));
      this.#batch = undefined;
      for (const callback of batch.afterCommit) callback(failure);
    }
    if (this.room.isOpen) this.timers.arm(batch?.failure ? RETRY_TIMERS_MS : 0);
  }

  close(): void {
    this.database.onClose(this);
  }
}
