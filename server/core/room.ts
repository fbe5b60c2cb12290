import { getOwn, isPlain, type Json, type JsonObject } from '../../src/protocol/json.ts';
import type { Answer, Failure } from '../../src/protocol/wire.ts';
import type { AnyChannel, Unchecked } from '../channel.ts';
import { quote, reject, withinTime } from './failure.ts';
import type { Hub } from './hub.ts';
import { Inbox } from './inbox.ts';
import type { Layer } from './parts.ts';
import { Queue } from './queue.ts';
import { snapshot, toJsonObject } from '../state/snapshot.ts';
import type { Route } from './topics.ts';
import { NoVisitor, Turn, type AnyContext } from './turn.ts';
import type { Visitor } from './visitor.ts';

/** `shared` or `state`: as handlers see it, and as it is sent. A channel with a `view` sends only that. */
export interface Kept {
  readonly value: Unchecked;
  readonly json?: JsonObject;
}

export const NOTHING: Kept = { value: snapshot({}, 'state'), json: {} };

/** Everyone on one topic, and the state that they share, in memory. A persisted room extends it. */
export class Room {
  channel: AnyChannel;
  readonly match: Record<string, string>;
  readonly visitors = new Set<Visitor>();
  queue: Pick<Queue, 'add' | 'busy'> = new Queue();
  inbox: Inbox;
  shared = NOTHING;
  readonly #unsubscribe: () => void;
  readonly #exact: boolean;
  protected opened = false;
  #holds = 0;
  #cancelIdle: (() => void) | undefined;

  constructor(
    readonly hub: Hub,
    readonly topic: string,
    route: Route,
  ) {
    ({ channel: this.channel, match: this.match, exact: this.#exact } = route);
    this.inbox = new Inbox(hub, this);
    this.#unsubscribe = hub.bus.subscribe(topic, this);
  }

  /** Makes the first `shared`, unless that is done. Call it from a queued job. */
  async open(): Promise<void> {
    if (this.opened) return;
    const { channel, topic, match, hub } = this;
    if (channel.shared) {
      await hub.closing(topic);
      const first: unknown = await withinTime(hub.limits.handlerMs, channel.shared({ topic, match, reject }));
      this.shared = this.keep('shared', first);
    }
    this.opened = true;
  }

  // In memory, a turn counts as soon as it ends. A persisted room overrides these six.

  /** Runs a channel's code. Without a turn, that code only makes a visitor's first data. */
  around<T>(_turn: Turn | undefined, run: () => Promise<T>): Promise<T> {
    return run();
  }

  /** `run` gives the answer to an event that this server has not seen. */
  runOnce(_visitor: Visitor, _id: number | undefined, run: () => Promise<Answer>): Promise<Answer> {
    return run();
  }

  /** Calls `then` when the turns so far count, or with the reason why they were undone. */
  whenCommitted(then: (lost?: Error) => unknown): void {
    then();
  }

  /** Lets a visitor's live queries show what their handler wrote, before it is answered. */
  showWrites(layer: Layer): Promise<unknown> | undefined {
    return layer.catchUp();
  }

  /** Whether the visitor must wait for a commit before anything is sent. */
  withholds: ((visitor: Visitor) => boolean) | undefined;

  /** Whether it can tell which events ran under a token that another server gave out. */
  adopts: ((token: unknown) => boolean) | undefined;

  /** Turns a handler's result into a `Kept`, or throws if it cannot be sent. */
  keep(name: 'shared' | 'state', given: unknown, previous?: Kept): Kept {
    if (!isPlain(given) || Array.isArray(given)) {
      throw new TypeError(`${name}() must return a plain object, as in () => ({ count: 0 }).`);
    }
    const value = snapshot(given, name, previous?.value);
    if (value === previous?.value) return previous;
    return { value, json: this.channel.view ? undefined : toJsonObject(value, name) };
  }

  update(shared: Kept): void {
    if (shared === this.shared) return;
    this.shared = shared;
    this.hub.publisher.mark(this);
  }

  sync(): void {
    for (const visitor of this.visitors) visitor.sync();
  }

  emit(name: string, detail: string): void {
    for (const visitor of this.visitors) visitor.emit(name, detail);
  }

  /** Runs a function for the room itself. */
  async run(handler: (context: AnyContext) => unknown): Promise<void> {
    let failure: Error | undefined;
    this.hold();
    await this.queue
      .add(async () => {
        await this.open();
        await new Turn(this).run(handler);
        this.whenCommitted((lost) => (failure = lost));
      })
      .finally(() => this.release());
    if (failure) throw failure;
  }

  async deliver(message: string, payload: Json): Promise<void> {
    if (!this.channel.shared) {
      await Promise.all([...this.visitors].map((visitor) => visitor.deliver(message, payload)));
      return;
    }
    await this.queue.add(() => this.handleForAll(message, payload));
  }

  /** A handler that takes a visitor's data runs for each, and the result is true. Any other runs once. */
  protected async handleForAll(message: string, payload: Json): Promise<boolean> {
    if (!this.opened) return false;
    const visitors = [...this.visitors].filter((visitor) => visitor.started);
    for (const visitor of visitors.length ? visitors : [undefined]) {
      const turn = new Turn(this, visitor, false);
      await this.handleMessage(turn, message, payload);
      if (!turn.personal) return false;
    }
    return true;
  }

  async handleMessage(turn: Turn, message: string, payload: Json): Promise<void> {
    const { messages } = this.channel;
    const handler = getOwn(messages, message);
    if (typeof handler !== 'function') {
      this.hub.warnOnce(`A channel got the message ${quote(message)} and has no handler for it in messages.`);
      return;
    }
    try {
      await turn.run((context) => handler.call(messages, structuredClone(payload) as Unchecked, context));
    } catch (error) {
      if (!(error instanceof NoVisitor)) this.fail(error, `The message ${quote(message)}`);
    }
  }

  fail(error: unknown, what: string): Failure {
    return this.hub.fail(error, `${what} on ${quote(this.topic)}`);
  }

  /** Keeps the room open until `release`. */
  hold(): void {
    this.#holds++;
    this.#cancelIdle?.();
  }

  release(): void {
    if (--this.#holds) return;
    const hasState = this.channel.shared && this.opened;
    if (!hasState) this.hub.closeRoom(this);
    else if (!this.#exact) {
      this.#cancelIdle = this.hub.clock.after(this.hub.limits.roomIdleMs, () => this.hub.closeRoom(this));
    }
  }

  async close(): Promise<void> {
    this.#cancelIdle?.();
    this.inbox.close();
    this.#unsubscribe();
    await this.queue.add(async () => {
      if (!this.opened || !this.channel.close) return;
      // The hook gets the last state itself, not a draft, so that it may keep it.
      const shared = this.shared.value;
      await new Turn(this)
        .run((context) => this.channel.close!(Object.assign(context, { shared })))
        .catch((error: unknown) => this.fail(error, 'The close hook'));
    });
  }
}
