import { isRecord } from '../../src/protocol/json.ts';
import { EXTRAS, type Agreement, type Failure } from '../../src/protocol/wire.ts';
import type { Channels, RoomContext, Unchecked } from '../channel.ts';
import { Bus } from './bus.ts';
import type { Connection } from './connection.ts';
import { quote, Refusal, reject, toFailure } from './failure.ts';
import { authorize, isSameVisitor } from './identity.ts';
import type { Link } from './link.ts';
import { systemClock, type Clock, type Parts, type RoomStore } from './parts.ts';
import { Publisher } from './publisher.ts';
import { Room } from './room.ts';
import { newToken, Sessions } from './sessions.ts';
import { resolveLimits, type Limits, type Logger } from './settings.ts';
import { toJson } from '../state/snapshot.ts';
import { Topics, type Route } from './topics.ts';
import { Visitor } from './visitor.ts';

export interface HubOptions {
  channels: Channels;
  limits?: Partial<Limits>;
  /** Gets warnings and errors in place of `console`. */
  logger?: Logger;
  /** The version after this one is 0. As in LiveState, the default is 1000. */
  maxVersion?: number;
}

const MOST_WARNINGS = 200;

/** The channel server, without any transport: its rooms, connections and settings. */
export class Hub {
  topics: Topics;
  readonly clock: Clock;
  readonly limits: Limits;
  readonly logger: Logger;
  readonly maxVersion: number;
  readonly sessions: Sessions;
  readonly bus: Bus;
  readonly publisher = new Publisher();
  readonly connections = new Set<Connection>();
  readonly rooms = new Map<string, Room>();
  stopping = false;
  readonly #closing = new Map<string, Promise<unknown>>();
  readonly #warned = new Set<string>();

  constructor(
    { channels, limits, logger = console, maxVersion = 1000 }: HubOptions,
    readonly parts: Parts = {},
  ) {
    this.topics = new Topics(channels, parts);
    this.clock = parts.clock ?? systemClock;
    this.bus = new Bus(parts.relay);
    this.limits = resolveLimits(limits);
    this.logger = logger;
    this.maxVersion = maxVersion;
    this.sessions = new Sessions(this.limits, this.clock);
  }

  /** Authorizes a join, then gives the link a visitor: the one it resumes, or a new one. */
  async join(
    link: Link,
    route: Route,
    payload: Unchecked,
    accept: (agreement?: Agreement) => void,
  ): Promise<void> {
    const { topic, connection } = link;
    const { [EXTRAS]: extras, ...params } = payload as Record<string, unknown>;
    const { channel, match } = route;
    const join = { topic, match, params, reject };
    const credentials = await authorize(channel, join, connection.headers, this.limits.handlerMs);
    if (!connection.holds(link) || this.stopping) return;

    const claimed = connection.offered && isRecord(extras) ? extras.resume : undefined;
    let visitor = this.sessions.resume(claimed, topic);
    const isKnown = !!this.sessions.find(claimed);
    if (visitor && !isSameVisitor(visitor.credentials, credentials)) {
      if (!channel.identity)
        this.warnOnce(
          'A visitor started anew, because authorize gave another result. Give the channel identity.',
        );
      void visitor.end();
      visitor = undefined;
    }
    if (visitor) visitor.renew(params, credentials);
    else {
      const room = this.#room(topic, route);
      const isAdopted = !isKnown && room.adopts?.(claimed);
      const token = isAdopted ? (claimed as string) : connection.offered ? newToken() : undefined;
      visitor = new Visitor(room, params, credentials, token);
    }
    this.sessions.add(visitor);
    visitor.attach(link);
    const session = visitor.token;
    if (session && session === claimed) visitor.resumes++;
    accept(
      session ? { session, resumed: session === claimed, frameBytes: this.limits.frameBytes } : undefined,
    );
  }

  #room(topic: string, route: Route): Room {
    let room = this.rooms.get(topic);
    if (!room) {
      if (this.rooms.size >= this.limits.rooms && !route.exact) {
        throw new Refusal('busy', 'The server has as many rooms as limits.rooms allows. Try again later.');
      }
      room =
        (route.channel.persist as RoomStore | undefined)?.openRoom(this, topic, route) ??
        new Room(this, topic, route);
      this.rooms.set(topic, room);
    }
    return room;
  }

  async update(topic: string, change: (context: RoomContext<Unchecked>) => unknown): Promise<void> {
    const route = this.topics.find(topic);
    if (!route) throw new Error(`No channel matches the topic ${quote(topic)}. Add one to channels.`);
    if (!route.channel.shared) {
      throw new Error(`The channel of ${quote(topic)} has no shared state to update. Use broadcast instead.`);
    }
    if (this.stopping) throw new Error('The server is stopping.');
    await this.#room(topic, route).run(change);
  }

  broadcast(topic: string, message: string, payload: unknown = {}): void {
    this.bus.prepare(topic, message, toJson(payload, 'payload') ?? null)();
  }

  /** A room that opens again waits for this, so that it can load what its `close` hook saved. */
  closing(topic: string): Promise<unknown> | undefined {
    return this.#closing.get(topic);
  }

  closeRoom(room: Room): void {
    const { topic } = room;
    if (this.rooms.get(topic) !== room) return;
    this.rooms.delete(topic);
    const closing = Promise.all([this.closing(topic), room.close()]).then(() => {
      if (this.closing(topic) === closing) this.#closing.delete(topic);
    });
    this.#closing.set(topic, closing);
  }

  fail(error: unknown, what: string): Failure {
    return toFailure(error, what, this.logger);
  }

  /** For warnings that clients can cause, which must not fill the log. */
  warnOnce(message: string): void {
    if (this.#warned.has(message) || this.#warned.size >= MOST_WARNINGS) return;
    this.#warned.add(message);
    this.logger.warn(message);
  }

  /** Finishes and answers the events that were taken in, sends the clients away, and runs the hooks. */
  async stop(): Promise<void> {
    this.stopping = true;
    const rooms = [...this.rooms.values()];
    const visitors = rooms.flatMap((room) => [...room.visitors]);
    await Promise.all([...rooms, ...visitors].map(({ queue }) => queue.add(() => undefined)));
    this.publisher.flush();
    for (const connection of this.connections) connection.dismiss();
    await Promise.all(visitors.map((visitor) => visitor.end()));
    for (const room of rooms) this.closeRoom(room);
    await Promise.all(this.#closing.values());
  }
}
