import { applyPatch } from '../../../src/protocol/json-patch.ts';
import type { Json, JsonObject } from '../../../src/protocol/json.ts';
import type { Answer } from '../../../src/protocol/wire.ts';
import { diff } from '../../state/diff.ts';
import { reject, withinTime } from '../../core/failure.ts';
import type { Hub } from '../../core/hub.ts';
import type { Layer } from '../../core/parts.ts';
import { Room, type Kept } from '../../core/room.ts';
import { toJsonObject } from '../../state/snapshot.ts';
import type { Route } from '../../core/topics.ts';
import type { AnyContext, Turn } from '../../core/turn.ts';
import type { Visitor } from '../../core/visitor.ts';
import { unknownOutcome, Unreachable } from '../drivers/driver.ts';
import { PATIENCE_MS, type Session, type Sessions } from '../session.ts';
import { Scope, type Transactions } from '../transactions.ts';
import { Batch } from './batch.ts';
import { BatchQueue } from './batch-queue.ts';
import { isRemembered, Senders } from './senders.ts';
import { keyOfTopic, RoomStorage, type News, type RoomDocument } from './storage.ts';
import { StoredTimers } from './timers.ts';

/** A broadcast reaches all servers within moments. */
const BROADCAST_KEPT_MS = 600_000;

/**
 * One server's copy of a room that lives in Postgres. Turns run on the copy while the room's row is locked,
 * and what they did is shown to nobody until it is committed.
 */
export class PersistedRoom extends Room {
  readonly storage = new RoomStorage(keyOfTopic(this.topic));
  override inbox: StoredTimers = new StoredTimers(this.hub, this, () =>
    this.queue.add(() => this.#fireTimers()),
  );
  override queue = new BatchQueue({
    before: () => this.hub.publisher.flush(),
    finish: () => this.#finish(),
    apart: (work) => this.database.transactions.outside(work),
  });
  /** Of `#committed`. */
  version = 0;
  #committed: RoomDocument | undefined;
  #first: JsonObject = {};
  #keys: string[] = [];
  #batch: Batch | undefined;
  #isCatchingUp = false;
  readonly #senders = new Senders(this.storage);
  readonly #withheld = new Set<Visitor>();

  constructor(
    hub: Hub,
    topic: string,
    route: Route,
    private readonly database: {
      sessions: Sessions;
      transactions: Transactions;
      onClose(room: PersistedRoom): void;
    },
  ) {
    super(hub, topic, route);
  }

  override adopts = isRemembered;

  override withholds = (visitor: Visitor): boolean => !!this.#batch?.head && !!this.#withheld.add(visitor);

  /** It holds what JSON would, so that every server holds the same, before and after a restart. */
  override keep(name: 'shared' | 'state', given: unknown, previous?: Kept): Kept {
    const kept = super.keep(name, given, previous);
    return name === 'state' || kept === previous
      ? kept
      : super.keep(name, toJsonObject(kept.value, name), previous);
  }

  override async open(): Promise<void> {
    if (this.opened) return;
    const { channel, topic, match, hub } = this;
    await hub.closing(topic);
    const first: unknown = await withinTime(hub.limits.handlerMs, channel.shared!({ topic, match, reject }));
    this.#first = this.keep('shared', first).value;
    await this.#begin();
    const added = Object.entries(this.#first).filter(([key]) => !this.#keys.includes(key));
    if (added.length) {
      this.#keys = [...this.#keys, ...added.map(([key]) => key)];
      this.update(this.keep('shared', { ...Object.fromEntries(added), ...this.shared.value }));
    }
    this.opened = true;
    this.whenCommitted((lost) => lost && (this.opened = false));
  }

  async #begin(): Promise<Batch> {
    const batch = (this.#batch ??= new Batch());
    if (batch.head && !batch.failure) return batch;
    await batch.guard(async () => {
      // A server that hangs while it holds the lock must not hold up the others for good.
      const longestMs = Math.min(2 * this.hub.limits.handlerMs + 5_000, 2 ** 30);
      const session = (batch.session = await this.database.sessions.acquire(longestMs + PATIENCE_MS));
      await session.wire.script(
        `begin isolation level read committed; set local idle_in_transaction_session_timeout = ${Math.round(longestMs)}`,
      );
      const first = this.#first;
      const head = await this.storage.lock(session, () => ({
        shared: first,
        timers: {},
        keys: Object.keys(first),
      }));
      if (head.version !== this.version) await this.#load(session);
      batch.head = head;
    });
    return batch;
  }

  async #load(session: Session): Promise<void> {
    const missed = await this.storage.since(session, this.version);
    if (!missed) return;
    const { version, snapshot, patches } = missed;
    const start = (snapshot ?? this.#committed) as unknown as Json;
    this.#hold(
      applyPatch(
        start,
        patches.flatMap(({ operations }) => operations),
      ) as unknown as RoomDocument,
    );
    this.version = version;
    this.#senders.doubt(
      this.visitors,
      snapshot ? undefined : new Set(patches.flatMap(({ senders }) => senders)),
    );
    for (const news of snapshot ? [] : patches.flatMap((patch) => patch.news)) this.#pass(news);
  }

  #hold(document: RoomDocument): void {
    this.update(this.keep('shared', document.shared, this.shared));
    this.inbox.timers = document.timers;
    this.#keys = document.keys;
    this.#committed = this.#document();
  }

  #document(): RoomDocument {
    return { shared: this.shared.value, timers: this.inbox.timers, keys: this.#keys };
  }

  #pass(news: News): void {
    if ('emit' in news) super.emit(news.emit, news.detail);
    else if (this.visitors.size) void this.deliver(news.message, news.payload);
  }

  /** Another server has committed `version`. */
  hear(version: number): void {
    if (version === this.version || this.#isCatchingUp || !this.opened) return;
    this.#isCatchingUp = true;
    void this.queue.add(async () => {
      this.#isCatchingUp = false;
      // Under the lock it is current already. A failure is made up for at the next poll.
      if (this.#batch || version === this.version) return;
      await this.database.sessions.use((session) => this.#load(session)).catch(() => undefined);
    });
  }

  /** Its row has been deleted. Taking the lock makes a new one. */
  startAnew(): void {
    if (this.opened) void this.queue.add(() => this.#begin()).catch(() => undefined);
  }

  override async around<T>(turn: Turn | undefined, run: () => Promise<T>): Promise<T> {
    if (!turn && !this.#batch?.head) return run();
    const batch = await this.#begin();
    const session = batch.session!;
    const visitor = turn?.visitor;
    if (visitor) {
      const { state, locals } = visitor;
      batch.undo.push(() => Object.assign(visitor, { state, locals }));
    }
    const scope = new Scope(session, true);
    try {
      return await this.database.transactions.enter(scope, run);
    } catch (error) {
      scope.failed = true;
      throw error;
    } finally {
      const ended = scope.end();
      if (scope.used) {
        await batch.guard(async () => {
          await withinTime(this.hub.limits.handlerMs, ended);
          await session.wire.script(scope.failed ? 'rollback to turn; release turn' : 'release turn');
        });
      }
    }
  }

  override run(handler: (context: AnyContext) => unknown): Promise<void> {
    const { sessions, transactions } = this.database;
    if (sessions.driver.dedicate || !transactions.isInside) return super.run(handler);
    throw new Error(
      'PGlite has one connection, which this transaction or handler holds. Update the persisted room after it, or broadcast to it.',
    );
  }

  override async runOnce(
    visitor: Visitor,
    id: number | undefined,
    run: () => Promise<Answer>,
  ): Promise<Answer> {
    if (id === undefined) return run();
    try {
      return await this.#senders.once(await this.#begin(), visitor, id, run);
    } finally {
      if (this.#senders.isUnchecked(visitor)) this.#batch!.mayRepeat = true;
    }
  }

  override whenCommitted(then: (lost?: Error) => unknown): void {
    if (this.#batch) this.#batch.whenOver.push(then);
    else then();
  }

  override showWrites(layer: Layer): undefined {
    this.#batch!.layers.add(layer);
  }

  override emit(name: string, detail: string): void {
    this.#batch!.news.push({ emit: name, detail });
    this.whenCommitted((lost) => lost || super.emit(name, detail));
  }

  /** Every server hears a broadcast. One that changes the room must run on the first only. */
  override async deliver(message: string, payload: Json, id?: string): Promise<void> {
    if (!id) return super.deliver(message, payload);
    const runIfFirst = async (): Promise<void> => {
      if (!this.opened) return;
      const batch = await this.#begin();
      if (batch.senders.has(id) || (await batch.guard(() => this.storage.progressOf(batch.session!, id))))
        return;
      if (await this.handleForAll(message, payload)) return;
      batch.senders.set(id, { progress: { last: 1, answers: [] }, keepMs: BROADCAST_KEPT_MS });
    };
    await this.queue.add(runIfFirst).catch((error: unknown) => this.fail(error, 'A broadcast'));
  }

  async #fireTimers(): Promise<void> {
    // With the lock comes what another server has made of the timers.
    const batch = await this.#begin().catch(() => undefined);
    for (const { message, payload } of batch && this.opened ? this.inbox.takeDue() : []) {
      if (await this.handleForAll(message, payload)) batch!.news.push({ message, payload });
    }
  }

  async #commit(batch: Batch): Promise<void> {
    const session = batch.session!;
    const document = this.#document();
    const operations = diff(this.#committed as unknown as Json, document as unknown as Json);
    const { news, senders } = batch;
    const isChange = operations.length || news.length || senders.size;
    if (isChange) {
      await this.storage.append(
        session,
        this.version + 1,
        { operations, news, senders: [...senders.keys()] },
        senders,
      );
      if (batch.head!.isLogLong) await this.storage.fold(session, document);
    }
    await session.commit();
    if (isChange) this.version++;
    this.#committed = document;
  }

  async #finish(): Promise<void> {
    const batch = this.#batch;
    if (batch) {
      await batch.guard(() => this.#commit(batch)).catch(() => batch.session?.rollBack());
      batch.session?.wire.release();
      let lost = batch.failure;
      if (lost) {
        for (const undo of batch.undo.reverse()) undo();
        if (this.#committed) this.#hold(this.#committed);
        if (batch.mayRepeat) {
          if (!(lost instanceof Unreachable)) this.fail(lost, 'Saving the room');
          lost = unknownOutcome();
        }
      } else await Promise.all([...batch.layers].map((layer) => layer.catchUp()));
      this.#batch = undefined;
      for (const then of batch.whenOver) then(lost);
      for (const visitor of this.#withheld) this.hub.publisher.mark(visitor);
      this.#withheld.clear();
    }
    if (this.opened) this.inbox.arm(batch?.failure ? 1_000 : 0);
  }

  override async close(): Promise<void> {
    await super.close();
    this.database.onClose(this);
  }
}
