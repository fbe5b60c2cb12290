import type { JsonObject } from '../../src/protocol/json.ts';
import type { Failure } from '../../src/protocol/wire.ts';
import { quote, reject, withinTime } from '../common/failure.ts';
import { drained } from '../common/queue.ts';
import { kindOf } from '../state/kind.ts';
import { snapshot, toJsonObject } from '../state/snapshot.ts';
import { SERVICE_RESTART } from './link.ts';
import { MessageBacklog, runRoomMessage, scopeOf } from './messages.ts';
import type { AnyContext, Message, Snapshot } from './plugin.ts';
import type { Services } from './services.ts';
import { MemoryStore, type RoomStore, type Sender, type StoredRoom, type StoreProvider } from './store.ts';
import { Subscriptions } from './subscriptions.ts';
import type { Sync } from './sync.ts';
import { Tasks, type TaskOwner } from './tasks.ts';
import type { Timers } from './timers.ts';
import type { Route } from './topics.ts';
import { runQueued, runUpdate, Turn, type TurnRoom, type TurnVisitor } from './turn.ts';

export const EMPTY: Snapshot = { value: snapshot({}, 'state'), json: {} };

/** A visitor, as their room sees them. */
export interface Member extends TurnVisitor, Sender {
  readonly sync: Sync | undefined;
  readonly isActive: boolean;
  /** Their first state is being made, so they take a message after their `join` hook. */
  readonly isJoining: boolean;
  /** The room's count of arrivals, with them. */
  readonly arrival: number;
  deliver(message: Message): void;
  drained(): Promise<unknown>;
  dismiss(): void;
  showTaskFailure(failure: Failure | undefined): void;
  /** Throws if their view, which works now, would fail on this `shared`. Returns false if it cannot tell. */
  tryView(shared: Snapshot): boolean;
}

/** Everyone on one topic, and the state that they share. */
export class Room<Visitor extends Member = Member> implements TurnRoom, StoredRoom, TaskOwner {
  readonly visitors = new Set<Visitor>();
  readonly store: RoomStore;
  readonly subscriptions: Subscriptions;
  readonly tasks: Tasks = new Tasks(this, this);
  shared = EMPTY;
  isOpen = false;
  /** The server is stopping and has waited long enough, so events and messages that have not begun are dropped. */
  isOverdue = false;
  arrivals = 0;
  readonly #backlog = new MessageBacklog(this);
  readonly #delivered = new WeakSet<Message>();
  #holds = 0;
  #cancelIdle: (() => void) | undefined;

  /** `predecessor` resolves when the room that last had this topic has run its `close` hook. */
  constructor(
    readonly topic: string,
    public route: Route,
    readonly services: Services,
    private readonly predecessor: Promise<unknown> | undefined,
    private readonly onUnused: () => void,
  ) {
    this.store =
      (route.channel.persist as StoreProvider | undefined)?.storeFor(this) ?? new MemoryStore(this);
    this.subscriptions = new Subscriptions(services, this);
    this.subscriptions.add(topic);
  }

  get timers(): Timers {
    return this.store.timers;
  }

  /** Makes the first `shared`, unless that is done. Call it from a queued job. */
  async open(): Promise<void> {
    if (this.isOpen) return;
    const { channel, match } = this.route;
    if (channel.shared) {
      await this.predecessor;
      const context = { topic: this.topic, match: { ...match }, reject };
      const first: unknown = await withinTime(this.services.limits.handlerMs, channel.shared(context));
      await this.store.open(this.snapshotOf('shared', first).value);
    }
    this.isOpen = true;
    this.store.afterCommit((failure) => (this.isOpen &&= !failure));
  }

  snapshotOf(name: 'shared' | 'state', given: unknown, previous?: Snapshot): Snapshot {
    if (kindOf(given) !== 'record')
      throw new TypeError(`${name}() must return a plain object, as in () => ({ count: 0 }).`);
    let value = snapshot(given as Snapshot['value'], name, previous?.value);
    if (name === 'shared' && this.store.holdsJson)
      value = snapshot(toJsonObject(value, name), name, previous?.value);
    if (value === previous?.value) return previous;
    return { value, json: this.route.channel.view ? undefined : toJsonObject(value, name) };
  }

  checkView(shared: Snapshot): void {
    if (!this.route.channel.view) return;
    for (const visitor of this.visitors) if (visitor.tryView(shared)) return;
  }

  setShared(shared: Snapshot): void {
    if (shared === this.shared) return;
    this.shared = shared;
    this.services.publisher.markPaced(this);
  }

  replaceShared(value: JsonObject): void {
    this.setShared(this.snapshotOf('shared', value, this.shared));
  }

  flush(): void {
    for (const visitor of this.visitors) visitor.sync?.flush();
  }

  emit(name: string, detail: string): void {
    this.store.emit(name, detail);
  }

  emitHere(name: string, detail: string): void {
    for (const visitor of this.visitors) visitor.emit(name, detail);
  }

  /** Runs a function for the room itself. */
  async run(name: string, handler: (context: AnyContext) => unknown): Promise<void> {
    this.hold();
    try {
      this.store.checkCanWait?.();
      await runQueued(this.store.queue, this.store, async () => {
        await this.open();
        await new Turn(this).run('hook', name, undefined, ({ context }) => handler(context));
      });
    } finally {
      this.release();
    }
  }

  runUpdate(...update: Parameters<TaskOwner['runUpdate']>): Promise<void> {
    return runUpdate(new Turn(this), this.store.queue, ...update);
  }

  cancelTask(name: string): void {
    this.tasks.cancel(name);
    this.store.cancelTaskElsewhere?.(name);
  }

  showTaskFailure(failure: Failure | undefined): void {
    for (const visitor of this.visitors) visitor.showTaskFailure(failure);
  }

  deliver(message: Message): void {
    if (scopeOf(this, message) === 'room') {
      // It may come through the subscriptions of many visitors.
      if (this.#delivered.has(message)) return;
      this.#delivered.add(message);
    } else if (!this.route.channel.shared) {
      for (const visitor of this.visitors) visitor.deliver(message);
      return;
    }
    if (this.#backlog.add(message)) this.store.queue.post(this.#takeMessage, [message, this.arrivals]);
  }

  readonly #takeMessage = async ([message, arrivals]: [Message, number]): Promise<void> => {
    this.#backlog.remove();
    if (!this.isOpen || this.isOverdue) return;
    await this.store
      .runMessageOnce(message, () => this.handleMessage(message, arrivals))
      .catch((error: unknown) => this.fail(error, 'A broadcast'));
  };

  /** Visitors who came after `arrivals` were counted made their state later, and do not get the message. */
  async handleMessage(message: Message, arrivals = this.arrivals): Promise<boolean> {
    const visitors = [...this.visitors];
    const active = visitors.filter(({ isActive }) => isActive);
    const isPersonal = await runRoomMessage(this, active, message);
    for (const visitor of isPersonal ? visitors : [])
      if (visitor.isJoining && visitor.arrival <= arrivals) visitor.deliver(message);
    return isPersonal;
  }

  /** Resolves when all that waits for the room or for its visitors has run. */
  drained(): Promise<unknown> {
    return Promise.all([
      drained(this.store.queue),
      ...[...this.visitors].map((visitor) => visitor.drained()),
    ]);
  }

  fail(error: unknown, what: string): Failure {
    return this.services.log.failure(error, `${what} on ${quote(this.topic)}`);
  }

  /** Keeps the room open until `release`. */
  hold(): void {
    this.#holds++;
    this.#cancelIdle?.();
  }

  release(): void {
    if (--this.#holds) return;
    const { clock, limits } = this.services;
    const hasState = this.route.channel.shared && this.isOpen;
    if (!hasState) this.onUnused();
    else if (!this.route.exact) this.#cancelIdle = clock.after(limits.roomIdleMs, this.onUnused);
  }

  evict(): void {
    for (const visitor of this.visitors) {
      const connection = visitor.sync?.link.connection;
      visitor.dismiss();
      // Only a new socket can reach another server.
      if (connection && !connection.hasJoins) connection.close(SERVICE_RESTART, 'The room has moved');
    }
    this.onUnused();
  }

  async close(): Promise<void> {
    this.#cancelIdle?.();
    this.timers.close();
    this.tasks.close();
    this.subscriptions.close();
    await this.store.queue.add(async () => {
      const { channel } = this.route;
      if (!this.isOpen || !channel.close) return;
      // The hook gets the last state itself, not a draft, so that it may keep it.
      const shared = this.shared.value;
      await new Turn(this)
        .run('hook', 'close', undefined, ({ context }) => channel.close!({ ...context, shared }))
        .catch((error: unknown) => this.fail(error, 'The close hook'));
    });
    this.store.close?.();
  }
}
