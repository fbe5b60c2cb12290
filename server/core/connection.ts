import type { IncomingHttpHeaders } from 'node:http';
import { isRecord } from '../../src/protocol/json.ts';
import * as wire from '../../src/protocol/wire.ts';
import { Refusal } from '../common/failure.ts';
import { RateLimit } from '../common/rate-limit.ts';
import { decodeFrame, encodeFrame, findFault, type Frame } from './frames.ts';
import { Link, type LinkOwner, type Transport } from './link.ts';
import type { Endpoint } from './plugin.ts';
import type { Services } from './services.ts';
import type { Sessions } from './sessions.ts';
import type { Route } from './topics.ts';
import type { Visitor } from './visitor.ts';

/** The server, as a connection sees it. */
export interface ConnectionHost extends Pick<Services, 'limits' | 'log' | 'observers'> {
  readonly sessions: Sessions;
  readonly connections: Set<Connection>;
  readonly stopping: boolean;
  findRoute(topic: string): Route | undefined;
}

interface Join {
  readonly link: Link;
  /** Set once `authorize` has let them in. */
  visitor: Visitor | undefined;
  /** The frames that came before that. */
  early: Frame[] | undefined;
}

const INVALID_DATA = 1007;
const MAX_BYTES_OF_A_CHARACTER = 3;

/** One client's socket: reads its frames, guards against them, and hands them to its visitors. */
export class Connection implements Endpoint, LinkOwner {
  readonly #joins = new Map<string, Join>();
  #eventRate: RateLimit | undefined;
  readonly #joinRate: RateLimit;
  /** As JSON, which takes half the memory. */
  readonly #headers: string;
  #largestFrame = 0;
  #closed = false;

  constructor(
    private readonly host: ConnectionHost,
    readonly transport: Transport,
    headers: IncomingHttpHeaders,
    private readonly offer: number,
  ) {
    const { eventsPerSecond, eventBurst, topicsPerSocket } = host.limits;
    this.#joinRate = new RateLimit(eventsPerSecond, Math.max(eventBurst, topicsPerSocket));
    this.#headers = JSON.stringify(headers);
    host.connections.add(this);
  }

  get hasJoins(): boolean {
    return this.#joins.size > 0;
  }

  send(text: string, parts?: readonly string[]): void {
    if (this.#closed) return;
    // One large state on a slow line is not a client that has stopped reading.
    const allowed = this.host.limits.bufferedBytes + this.#largestFrame * MAX_BYTES_OF_A_CHARACTER;
    if (this.transport.buffered > allowed) {
      this.transport.destroy();
      return this.closed();
    }
    if (text.length > this.#largestFrame) this.#largestFrame = text.length;
    for (const observer of this.host.observers) observer.onFrame?.('out', text);
    this.transport.send(text, parts);
  }

  receive(text: string): void {
    if (this.#closed) return;
    for (const observer of this.host.observers) observer.onFrame?.('in', text);
    const frame = decodeFrame(text);
    if (frame) this.#route(frame);
    else this.close(INVALID_DATA, 'Expected a Phoenix v2 frame: [join_ref, ref, topic, event, payload]');
  }

  close(code: number, reason: string): void {
    if (this.#closed) return;
    this.transport.close(code, reason);
    this.closed();
  }

  closed(): void {
    this.#closed = true;
    this.host.connections.delete(this);
    for (const { link, visitor } of this.#joins.values()) {
      link.release();
      if (visitor) this.host.sessions.suspend(visitor);
    }
  }

  forget(link: Link): void {
    if (this.#joins.get(link.topic)?.link === link) this.#joins.delete(link.topic);
  }

  #reply(frame: Frame, status: 'ok' | 'error', response: object = {}): void {
    this.send(encodeFrame({ ...frame, event: wire.REPLY, payload: { response, status } }));
  }

  #unmatched(frame: Frame): void {
    this.#reply({ ...frame, joinRef: null }, 'error', { reason: wire.UNMATCHED_TOPIC });
  }

  #route(frame: Frame): void {
    const { topic, event } = frame;
    if (topic === wire.HEARTBEAT_TOPIC && event === wire.HEARTBEAT) {
      for (const { visitor } of this.#joins.values()) visitor?.history?.trim();
      return this.#reply(frame, 'ok');
    }
    // The client sends it again to the next server.
    if (this.host.stopping) return;
    if (event === wire.JOIN) return void this.#join(frame);
    const join = this.#joins.get(topic);
    if (!join) return event === wire.LEAVE ? this.#reply(frame, 'ok') : this.#unmatched(frame);
    const { link, visitor, early } = join;
    if (frame.joinRef !== null && frame.joinRef !== link.joinRef) return;

    if (!visitor) this.#holdBack(frame, early!);
    else if (event.startsWith(wire.EVENT_PREFIX)) this.#event(frame, visitor);
    else if (event === wire.LEAVE) {
      this.#reply(frame, 'ok');
      link.close(wire.CLOSE);
      void visitor.end();
    } else if (event !== wire.REFRESH) {
      this.#reply(frame, 'error', { reason: `An event's name must start with "${wire.EVENT_PREFIX}".` });
    } else if (this.#joinRate.take()) void visitor.enqueue(() => visitor.sync?.refresh());
  }

  #holdBack(frame: Frame, early: Frame[]): void {
    const { eventBurst, queuedBytes } = this.host.limits;
    const bytes = early.reduce((sum, { size }) => sum + size, 0);
    if (early.length < eventBurst && bytes < queuedBytes) early.push(frame);
    else this.#reply(frame, 'error', { reason: 'Too many frames came before the join was answered.' });
  }

  #event(frame: Frame, visitor: Visitor): void {
    const { dispatcher, ledger, sync } = visitor;
    const [id, oldest = 0] = (visitor.token && wire.parseEventRef(String(frame.ref))) || [];
    const known = id === undefined ? 'new' : ledger.admit(id, oldest);
    if (known === 'running') return;
    if (known === 'gap') {
      sync?.link.close(wire.REJOIN, { received: ledger.received });
      return this.host.sessions.suspend(visitor);
    }
    if (known !== 'new') return sync?.answer(id, known);

    const name = frame.event.slice(wire.EVENT_PREFIX.length);
    const event = { name, payload: frame.payload ?? {}, id, size: frame.size };
    const refusal = this.#refusalOf(frame);
    if (refusal) dispatcher.refuse(event, refusal);
    else dispatcher.receive(event);
  }

  #refusalOf(frame: Frame): wire.Failure | undefined {
    const { eventsPerSecond, eventBurst, frameDepth } = this.host.limits;
    if (!(this.#eventRate ??= new RateLimit(eventsPerSecond, eventBurst)).take())
      return {
        code: 'busy',
        message: `More than ${eventsPerSecond} events a second. Send fewer, or debounce them.`,
      };
    const fault = findFault(frame, frameDepth);
    return fault ? { code: 'bad-payload', message: fault } : undefined;
  }

  #checkJoin(frame: Frame): asserts frame is Frame & { payload: Record<string, unknown> } {
    const { topicsPerSocket, frameDepth, paramsBytes } = this.host.limits;
    if (!this.#joinRate.take()) throw new Refusal('busy', 'Too many joins. Wait before the next one.');
    if (!this.#joins.has(frame.topic) && this.#joins.size >= topicsPerSocket)
      throw new Refusal('busy', `One socket can join ${topicsPerSocket} topics. Leave one first.`);
    const fault = findFault(frame, frameDepth);
    if (fault || !isRecord(frame.payload))
      throw new Refusal('bad-payload', fault ?? 'The params must be an object.');
    if (frame.size > paramsBytes)
      throw new Refusal(
        'bad-payload',
        'The params are larger than limits.paramsBytes. Send the data in an event.',
      );
  }

  async #join(frame: Frame): Promise<void> {
    const { host, offer } = this;
    const headers = JSON.parse(this.#headers) as IncomingHttpHeaders;
    const route = host.findRoute(frame.topic);
    if (!route) {
      for (const observer of host.observers) observer.onRefusal?.('join', 'unknown-topic');
      return this.#unmatched(frame);
    }
    const previous = this.#joins.get(frame.topic);
    const link = new Link(this, frame.topic, frame.joinRef);
    const early: Frame[] = [];
    const join: Join = { link, visitor: undefined, early };
    const passOnEarly = (): void => early.splice(0).forEach((waiting) => this.#route(waiting));
    try {
      this.#checkJoin(frame);
      if (!previous?.visitor) previous?.link.release();
      this.#joins.set(frame.topic, join);
      await host.sessions.join(
        { link, route, payload: frame.payload, headers, offer },
        (visitor, agreement) => {
          Object.assign(join, { visitor, early: undefined });
          this.#reply(frame, 'ok', agreement);
          passOnEarly();
        },
      );
    } catch (error) {
      link.release();
      const { code, message } = host.log.failure(error, 'Joining');
      for (const observer of host.observers) observer.onRefusal?.('join', code);
      this.#reply(frame, 'error', offer ? { reason: message, code } : { reason: message });
    }
    // As in Phoenix, a second join of a topic closes the first.
    if (previous?.visitor && previous.link.isOpen) {
      previous.link.close(wire.CLOSE);
      void previous.visitor.end();
    }
    passOnEarly();
  }
}
