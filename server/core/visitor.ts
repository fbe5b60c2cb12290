import type { Json, JsonObject } from '../../src/protocol/json.ts';
import {
  answerRef,
  CLOSE,
  ERROR,
  PATCH,
  REPLY,
  STATE,
  TROUBLE,
  type Answer,
  type Failure,
} from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import { handleEvent } from './events.ts';
import { quote, reject, withinTime } from './failure.ts';
import type { Credentials } from './identity.ts';
import { Inbox } from './inbox.ts';
import { ACCEPTED, Ledger } from './ledger.ts';
import type { Link } from './link.ts';
import type { Layer } from './parts.ts';
import { Queue } from './queue.ts';
import { NOTHING, type Kept, type Room } from './room.ts';
import { toJsonObject } from '../state/snapshot.ts';
import { Turn } from './turn.ts';

/** One join of one topic. It outlives its link for a while if it has a `token` to resume with. */
export class Visitor {
  state = NOTHING;
  locals: Unchecked;
  link: Link | undefined;
  /** Between the `join` hook and the `leave` hook. */
  started = false;
  /** How often they have come back, here or after a time on another server. */
  resumes = 0;
  readonly queue: Room['queue'];
  readonly #layer: Layer | undefined;
  #inbox: Inbox | undefined;
  #ledger: Ledger | undefined;
  #queued = 0;
  #ending: Promise<void> | undefined;
  /** The last result of the channel's `view`, and what it was made from. */
  #viewed: { shared: Kept; state: Kept; locals: Unchecked; live?: JsonObject; json: JsonObject } | undefined;
  /** What the client holds. Without it, the client is due a whole state. */
  #sent: JsonObject | undefined;
  #version = 0;
  #patchesOwed = 0;
  /** Emitted events and answers. They follow the patch that shows their handler's work. */
  #outgoing: [event: string, payload: string, ref?: string][] | undefined;

  constructor(
    readonly room: Room,
    public params: Unchecked,
    public credentials: Credentials,
    readonly token: string | undefined,
  ) {
    this.locals = { ...credentials.locals };
    this.queue = room.channel.shared ? room.queue : new Queue();
    this.#layer = room.hub.parts.layerFor?.(this);
    room.visitors.add(this);
    room.hold();
    void this.queue.add(() => this.#start());
  }

  get inbox(): Inbox {
    return (this.#inbox ??= new Inbox(this.room.hub, this));
  }

  get ledger(): Ledger {
    return (this.#ledger ??= new Ledger());
  }

  async #start(): Promise<void> {
    const { room, params } = this;
    const { channel, topic, match, hub } = room;
    const make = (part: 'locals' | 'state'): Promise<unknown> =>
      room.around(
        undefined,
        async () =>
          await withinTime<unknown>(
            hub.limits.handlerMs,
            channel[part]!({ topic, match, params, locals: this.locals, reject }),
          ),
      );
    const giveUp = (error: unknown): void => {
      this.started = false;
      this.#report(room.fail(error, 'Joining'));
      void this.end();
    };
    try {
      await room.open();
      if (channel.locals) Object.assign(this.locals, await make('locals'));
      if (channel.state) this.state = room.keep('state', await make('state'));
      if (channel.join) await new Turn(room, this).run((context) => channel.join!(context));
      else this.update(room.shared, this.state, this.locals);
      this.started = true;
      room.whenCommitted((lost) => lost && giveUp(lost));
    } catch (error) {
      giveUp(error);
    }
  }

  attach(link: Link): void {
    this.link?.close(CLOSE);
    this.detach();
    this.link = link;
    link.visitor = this;
    this.#sent = this.#outgoing = undefined;
    this.#version = this.#patchesOwed = 0;
    this.room.hub.publisher.mark(this);
  }

  detach(): void {
    this.link = undefined;
    this.#layer?.pause();
  }

  /** Takes what `authorize` saw and found out when the visitor came back. */
  renew(params: Unchecked, credentials: Credentials): void {
    const before = this.credentials.locals;
    this.credentials = credentials;
    void this.queue.add(() => {
      const others = Object.entries(this.locals).filter(([key]) => !Object.hasOwn(before, key));
      this.params = params;
      this.locals = { ...Object.fromEntries(others), ...credentials.locals };
      this.room.hub.publisher.mark(this);
    });
  }

  /** Runs a client's event, unless `refusal` is given, and answers it. */
  receive(name: string, payload: unknown, id: number | undefined, refusal?: Failure): void {
    const { room } = this;
    if (this.#queued >= room.hub.limits.queuedEvents) {
      refusal ??= {
        code: 'busy',
        message: 'Too many events are waiting for their handlers. Try again shortly.',
      };
    }
    if (refusal) return this.#answer(id, { status: 'error', response: refusal });
    this.#queued++;
    void this.queue.add(async () => {
      this.#queued--;
      if (!this.started) return;
      const failed = (error: unknown): Answer => ({
        status: 'error',
        response: room.fail(error, `The event ${quote(name)}`),
      });
      const answer = await room
        .runOnce(this, id, () => this.#handle(name, payload).catch(failed))
        .catch(failed);
      room.whenCommitted((lost) => this.#answer(id, lost ? failed(lost) : answer));
    });
  }

  async #handle(name: string, payload: unknown): Promise<Answer> {
    const { room } = this;
    const turn = new Turn(room, this);
    const layer = this.#layer;
    await turn.run(
      (context) => handleEvent(room.channel, name, payload, context),
      layer && ((...result) => (layer.ask(...result), room.showWrites(layer))),
    );
    return turn.reply === undefined ? ACCEPTED : { status: 'ok', response: { reply: turn.reply } };
  }

  #answer(id: number | undefined, answer: Answer): void {
    this.room.hub.parts.meter?.answered(answer.status === 'ok' ? 'ok' : answer.response.code);
    if (id !== undefined) {
      this.ledger.record(id, answer);
      this.sendAnswer(id, answer);
    } else if (answer.status === 'error') this.#report(answer.response);
    else {
      // LiveState's way: the emitted events, then a patch for each event, even an empty one.
      this.#sendOutgoing();
      this.#patchesOwed++;
      this.sync();
    }
  }

  sendAnswer(id: number, answer: Answer): void {
    this.#send(REPLY, JSON.stringify(answer), answerRef(id));
  }

  #report({ message, code, errors }: Failure): void {
    this.link?.send(ERROR, JSON.stringify(this.token ? { message, code, errors } : { message, errors }));
  }

  /** Says why part of the state is missing or may be old, or that it no longer is. */
  announce(trouble: Failure | undefined): void {
    if (this.token) this.#send(TROUBLE, JSON.stringify(trouble ?? {}));
    else if (trouble) this.#send(ERROR, JSON.stringify({ message: trouble.message }));
  }

  emit(name: string, detail: string): void {
    this.#send(name, detail);
  }

  #send(event: string, payload: string, ref?: string): void {
    if (!this.link) return;
    (this.#outgoing ??= []).push([event, payload, ref]);
    this.room.hub.publisher.mark(this);
  }

  #sendOutgoing(): void {
    for (const [event, payload, ref] of this.#outgoing ?? []) this.link?.send(event, payload, ref);
    this.#outgoing = undefined;
  }

  deliver(message: string, payload: Json): Promise<void> {
    return this.queue.add(async () => {
      if (this.started) await this.room.handleMessage(new Turn(this.room, this), message, payload);
    });
  }

  refresh(): void {
    void this.queue.add(() => {
      this.#sent = undefined;
      this.room.hub.publisher.mark(this);
    });
  }

  /** Takes a handler's result. If the view cannot be made from it, this throws and takes nothing. */
  update(shared: Kept, state: Kept, locals: Unchecked): void {
    // Locals may hold a Map or an instance that the handler changed in place.
    this.#viewed = undefined;
    if (this.#layer) this.#layer.ask(shared, state, locals);
    else if (this.room.channel.view) this.#view(shared, state, locals);
    this.state = state;
    this.locals = locals;
    this.room.hub.publisher.mark(this);
  }

  #view(shared: Kept, state: Kept, locals: Unchecked, live?: JsonObject): JsonObject {
    const last = this.#viewed;
    if (last?.shared === shared && last.state === state && last.locals === locals && last.live === live)
      return last.json;
    const { presence, ...queries } = live ?? {};
    const view: unknown = this.room.channel.view!({
      shared: shared.value,
      state: state.value,
      locals,
      queries,
      presence: presence as never,
    });
    return (this.#viewed = { shared, state, locals, live, json: toJsonObject(view, 'view') }).json;
  }

  #visible(): JsonObject | undefined {
    const { room, state, locals } = this;
    try {
      this.#layer?.ask(room.shared, state, locals);
      const live = this.#layer?.read();
      if (this.#layer && !live) return undefined;
      return room.channel.view
        ? this.#view(room.shared, state, locals, live)
        : { ...room.shared.json, ...state.json, ...live };
    } catch (error) {
      this.#report(room.fail(error, 'The view'));
      return this.#sent;
    }
  }

  /** Sends what the client lacks. */
  sync(): void {
    const { link } = this;
    const { publisher, maxVersion } = this.room.hub;
    if (!link || !this.started || this.room.withholds?.(this)) return;
    if (link.congested && !this.#outgoing && !this.#patchesOwed) return publisher.markLater(this);
    const next = this.#visible();
    if (!next) return;
    if (!this.#sent) link.send(STATE, JSON.stringify({ state: next, version: this.#version }));
    let operations = this.#sent ? publisher.encodeChanges(this.#sent, next) : '';
    for (; operations || this.#patchesOwed; operations = '') {
      this.#patchesOwed &&= this.#patchesOwed - 1;
      this.#version = this.#version < maxVersion ? this.#version + 1 : 0;
      link.send(PATCH, `{"patch":[${operations}],"version":${this.#version}}`);
    }
    this.#sent = next;
    if (this.#outgoing) this.#sendOutgoing();
  }

  /** Leaves the room for good, after the events that are waiting. */
  end(): Promise<void> {
    const { room } = this;
    if (this.#ending) return this.#ending;
    room.hub.sessions.forget(this);
    if (this.link) this.link.visitor = undefined;
    this.detach();
    return (this.#ending = this.queue.add(async () => {
      if (this.started && room.channel.leave) {
        await new Turn(room, this)
          .run((context) => room.channel.leave!(context))
          .catch((error: unknown) => room.fail(error, 'The leave hook'));
      }
      this.started = false;
      this.#inbox?.close();
      room.visitors.delete(this);
      room.release();
    }));
  }
}
