import { getOwn, isPlain, type Json, type JsonObject } from '../../src/protocol/json.ts';
import type { Failure } from '../../src/protocol/wire.ts';
import type { AnyChannel, Unchecked } from '../channel.ts';
import { quote, reject, withinTime } from './failure.ts';
import type { Hub } from './hub.ts';
import { Inbox } from './inbox.ts';
import { Queue } from './queue.ts';
import { snapshot, toJsonObject } from './snapshot.ts';
import type { Route } from './topics.ts';
import { NoVisitor, Turn, type AnyContext } from './turn.ts';
import type { Visitor } from './visitor.ts';

/** `shared` or `state`: as handlers see it, and as it is sent. A channel with a `view` sends only that. */
export interface Kept {
  readonly value: Unchecked;
  readonly json?: JsonObject;
}

export const NOTHING: Kept = { value: snapshot({}, 'state'), json: {} };

/** Everyone on one topic, and the state that they share. */
export class Room {
  readonly channel: AnyChannel;
  readonly match: Record<string, string>;
  readonly visitors = new Set<Visitor>();
  readonly queue = new Queue();
  readonly inbox: Inbox;
  shared = NOTHING;
  readonly #exact: boolean;
  #opened = false;
  #holds = 0;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly hub: Hub,
    readonly topic: string,
    route: Route,
  ) {
    ({ channel: this.channel, match: this.match, exact: this.#exact } = route);
    this.inbox = new Inbox(hub.bus, this);
    this.inbox.subscribe(topic);
  }

  /** Makes the first `shared`, unless that is done. Call it from a queued job. */
  async open(): Promise<void> {
    if (this.#opened) return;
    const { channel, topic, match, hub } = this;
    if (channel.shared) {
      await hub.closing(topic);
      const first: unknown = await withinTime(hub.limits.handlerMs, channel.shared({ topic, match, reject }));
      this.shared = this.keep('shared', first);
    }
    this.#opened = true;
  }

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
  run(handler: (context: AnyContext) => unknown): Promise<void> {
    this.hold();
    return this.queue
      .add(async () => {
        await this.open();
        await new Turn(this).run(handler);
      })
      .finally(() => this.release());
  }

  async deliver(message: string, payload: Json): Promise<void> {
    if (!this.channel.shared) {
      await Promise.all([...this.visitors].map((visitor) => visitor.deliver(message, payload)));
      return;
    }
    // A handler that never takes a visitor's data speaks for the room, and so runs only once.
    await this.queue.add(async () => {
      if (!this.#opened) return;
      const visitors = [...this.visitors].filter((visitor) => visitor.started);
      for (const visitor of visitors.length ? visitors : [undefined]) {
        const turn = new Turn(this, visitor, false);
        await this.handleMessage(turn, message, payload);
        if (!turn.personal) break;
      }
    });
  }

  async handleMessage(turn: Turn, message: string, payload: Json): Promise<void> {
    const { messages } = this.channel;
    const handler = getOwn(messages, message);
    if (!handler) {
      this.hub.warnOnce(`A channel got the message ${quote(message)} and has no handler for it in messages.`);
      return;
    }
    try {
      await turn.run((context) => handler.call(messages, payload as Unchecked, context));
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
    clearTimeout(this.#idleTimer);
  }

  release(): void {
    if (--this.#holds) return;
    const hasState = this.channel.shared && this.#opened;
    if (!hasState) this.hub.closeRoom(this);
    else if (!this.#exact) {
      this.#idleTimer = setTimeout(() => this.hub.closeRoom(this), this.hub.limits.roomIdleMs).unref();
    }
  }

  async close(): Promise<void> {
    clearTimeout(this.#idleTimer);
    this.inbox.close();
    await this.queue.add(async () => {
      if (!this.#opened || !this.channel.close) return;
      // The hook gets the last state itself, not a draft, so that it may keep it.
      const shared = this.shared.value;
      await new Turn(this)
        .run((context) => this.channel.close!(Object.assign(context, { shared })))
        .catch((error: unknown) => this.fail(error, 'The close hook'));
    });
  }
}
