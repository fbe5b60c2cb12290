import type { IncomingHttpHeaders } from 'node:http';
import { isRecord } from '../../src/protocol/json.ts';
import * as wire from '../../src/protocol/wire.ts';
import { Refusal } from './failure.ts';
import { decodeFrame, encodeFrame, findFault, type Frame } from './frames.ts';
import type { Hub } from './hub.ts';
import { Link } from './link.ts';
import { RateLimit } from './rate-limit.ts';
import type { Visitor } from './visitor.ts';

/** What the core needs of a WebSocket, a long poll or a test's stand-in. */
export interface Transport {
  send(text: string): void;
  /** Bytes sent and not yet taken by the client. */
  readonly buffered: number;
  close(code: number, reason: string): void;
  /** Closes at once, dropping what is buffered. */
  destroy(): void;
  /** It only fetches a first state, so its visitor is not listed as present. */
  readonly passing?: boolean;
}

const CONGESTED_BYTES = 65_536;

/** One client's socket: reads its frames, guards against them, and hands them to its visitors. */
export class Connection {
  readonly #links = new Map<string, Link>();
  #eventRate: RateLimit | undefined;
  readonly #joinRate: RateLimit;
  #largestFrame = 0;
  #closed = false;

  /** `offered`: the client asked for event ids, answers and resume. */
  constructor(
    private readonly hub: Hub,
    readonly transport: Transport,
    readonly headers: IncomingHttpHeaders,
    readonly offered: boolean,
  ) {
    this.#joinRate = new RateLimit(
      hub.limits.eventsPerSecond,
      Math.max(hub.limits.eventBurst, hub.limits.topicsPerSocket),
    );
    hub.connections.add(this);
  }

  get congested(): boolean {
    return this.transport.buffered > CONGESTED_BYTES;
  }

  send(text: string): void {
    if (this.#closed) return;
    // One large state on a slow line is not a client that has stopped reading. A character is 3 bytes at most.
    if (this.transport.buffered > this.hub.limits.bufferedBytes + this.#largestFrame * 3) {
      this.transport.destroy();
      return this.closed();
    }
    if (text.length > this.#largestFrame) this.#largestFrame = text.length;
    this.hub.parts.meter?.moved('out', text);
    this.transport.send(text);
  }

  receive(text: string): void {
    if (this.#closed || this.hub.stopping) return;
    this.hub.parts.meter?.moved('in', text);
    const frame = decodeFrame(text);
    if (frame) return this.#route(frame);
    this.transport.close(1007, 'Expected a Phoenix v2 frame: [join_ref, ref, topic, event, payload]');
    this.closed();
  }

  /** The transport calls this when it has ended. */
  closed(): void {
    this.#closed = true;
    this.hub.connections.delete(this);
    for (const { visitor } of this.#links.values()) if (visitor) this.hub.sessions.suspend(visitor);
    this.#links.clear();
  }

  holds(link: Link): boolean {
    return this.#links.get(link.topic) === link;
  }

  forget(link: Link): void {
    if (this.holds(link)) this.#links.delete(link.topic);
  }

  /** Sends the client to another server, and tells it which of its events this one took. */
  dismiss(): void {
    for (const link of this.#links.values()) {
      if (link.visitor?.token) this.#askToRejoin(link, link.visitor);
    }
    this.transport.close(1012, 'The server is stopping');
    this.closed();
  }

  #askToRejoin(link: Link, visitor: Visitor): void {
    link.close(wire.REJOIN, { received: visitor.ledger.received });
    this.hub.sessions.suspend(visitor);
  }

  #reply(frame: Frame, status: 'ok' | 'error', response: object = {}): void {
    this.send(encodeFrame({ ...frame, event: wire.REPLY, payload: { response, status } }));
  }

  #unmatched(frame: Frame): void {
    this.#reply({ ...frame, joinRef: null }, 'error', { reason: wire.UNMATCHED_TOPIC });
  }

  #route(frame: Frame): void {
    const { topic, event } = frame;
    if (topic === wire.HEARTBEAT_TOPIC && event === wire.HEARTBEAT) return this.#reply(frame, 'ok');
    if (event === wire.JOIN) return void this.#join(frame);
    const link = this.#links.get(topic);
    if (!link) return event === wire.LEAVE ? this.#reply(frame, 'ok') : this.#unmatched(frame);
    if (frame.joinRef !== null && frame.joinRef !== link.joinRef) return;

    const { visitor, early } = link;
    if (early) {
      if (early.length < this.hub.limits.eventBurst) early.push(frame);
      else this.#reply(frame, 'error', { reason: 'Too many frames came before the join was answered.' });
    } else if (event === wire.LEAVE) {
      this.#reply(frame, 'ok');
      link.close(wire.CLOSE);
      void visitor?.end();
    } else if (!visitor) this.#unmatched(frame);
    else if (event.startsWith(wire.EVENT_PREFIX)) this.#event(frame, link, visitor);
    else if (event !== wire.REFRESH) {
      this.#reply(frame, 'error', { reason: `An event's name must start with "${wire.EVENT_PREFIX}".` });
    } else if (this.#joinRate.take()) visitor.refresh();
  }

  #event(frame: Frame, link: Link, visitor: Visitor): void {
    const [id, oldest = 0] = (visitor.token && wire.parseEventRef(frame.ref)) || [];
    if (id !== undefined) {
      const known = visitor.ledger.admit(id, oldest);
      if (known === 'running') return;
      if (known === 'gap') return this.#askToRejoin(link, visitor);
      if (known !== 'new') return visitor.sendAnswer(id, known);
    }
    const { eventsPerSecond, eventBurst, frameDepth } = this.hub.limits;
    let refusal: wire.Failure | undefined;
    if ((this.#eventRate ??= new RateLimit(eventsPerSecond, eventBurst)).take()) {
      const fault = findFault(frame, frameDepth);
      if (fault) refusal = { code: 'bad-payload', message: fault };
    } else {
      refusal = {
        code: 'busy',
        message: `More than ${eventsPerSecond} events a second. Send fewer, or debounce them.`,
      };
    }
    visitor.receive(frame.event.slice(wire.EVENT_PREFIX.length), frame.payload ?? {}, id, refusal);
  }

  async #join(frame: Frame): Promise<void> {
    const { hub } = this;
    const { topic, payload } = frame;
    const route = hub.topics.find(topic);
    if (!route) {
      hub.parts.meter?.refused('join', 'unknown-topic');
      return this.#unmatched(frame);
    }
    const previous = this.#links.get(topic);
    const link = new Link(this, topic, frame.joinRef);
    try {
      if (!this.#joinRate.take()) throw new Refusal('busy', 'Too many joins. Wait before the next one.');
      if (!previous && this.#links.size >= hub.limits.topicsPerSocket) {
        throw new Refusal(
          'busy',
          `One socket can join ${hub.limits.topicsPerSocket} topics. Leave one first.`,
        );
      }
      const fault = findFault(frame, hub.limits.frameDepth);
      if (fault || !isRecord(payload))
        throw new Refusal('bad-payload', fault ?? 'The params must be an object.');
      this.#links.set(topic, link);
      await hub.join(link, route, payload, (agreement) => this.#reply(frame, 'ok', agreement));
    } catch (error) {
      this.forget(link);
      const { code, message } = hub.fail(error, 'Joining');
      hub.parts.meter?.refused('join', code);
      this.#reply(frame, 'error', this.offered ? { reason: message, code } : { reason: message });
    }

    // As in Phoenix, a second join of a topic closes the first.
    if (previous?.visitor) {
      const { visitor } = previous;
      previous.close(wire.CLOSE);
      void visitor.end();
    }
    const early = link.early!;
    link.early = undefined;
    for (const waiting of early) this.#route(waiting);
  }
}
