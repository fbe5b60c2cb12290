import { create } from 'mutative';
import { getOwn, type Json } from '../../src/protocol/json.ts';
import { ERROR, PATCH, STATE } from '../../src/protocol/wire.ts';
import type { Actions, Context, Unchecked } from '../channel.ts';
import { reject, withinTime } from './failure.ts';
import type { Timer } from './inbox.ts';
import type { Room } from './room.ts';
import { LONGEST_TIMER_MS } from './settings.ts';
import { snapshot, toJson } from './snapshot.ts';
import type { Visitor } from './visitor.ts';

export type AnyContext = Context<Unchecked, Unchecked, Unchecked>;

const isReserved = (name: string): boolean =>
  name === STATE || name === PATCH || name === ERROR || /^(phx_|chan_reply_|lvs_|livestate-)/.test(name);

/** Thrown when a handler asks for a visitor's data in a room that has no visitor to give it. */
export class NoVisitor extends Error {
  constructor() {
    super(
      'This runs for the room, so it has no state, locals or params. Broadcast a message to change those.',
    );
  }
}

/** One run of one handler. It works on drafts, and what it does counts only if it succeeds. */
export class Turn {
  reply: Json | undefined;
  readonly #effects: (() => void)[] = [];

  /** With `personal` false, the turn acts for the whole room unless the handler takes the visitor's data. */
  constructor(
    readonly room: Room,
    readonly visitor?: Visitor,
    public personal = visitor !== undefined,
  ) {}

  async run(handler: (context: AnyContext) => unknown): Promise<void> {
    const { room, visitor } = this;
    // Snapshots of snapshots cost nothing, except that they copy Dates, which drafts cannot guard.
    const [draft, finish] = create({
      shared: snapshot(room.shared.value, 'shared'),
      state: snapshot(visitor?.state.value, 'state'),
      locals: visitor?.locals,
    });
    const result = withinTime(room.hub.limits.handlerMs, handler(this.#context(draft)));
    if (result instanceof Promise) await result;

    const next = finish();
    const shared = room.keep('shared', next.shared, room.shared);
    if (!room.channel.shared && Object.keys(shared.value).length) {
      throw new TypeError('The handler changed shared, but the channel has none. Add shared: () => ({ … }).');
    }
    visitor?.update(shared, room.keep('state', next.state!, visitor.state), next.locals!);
    room.update(shared);
    for (const effect of this.#effects) effect();
  }

  #context(draft: { shared: Unchecked; state?: Unchecked; locals?: Unchecked }): AnyContext {
    const { room, visitor } = this;
    const takeVisitor = (): Visitor => {
      if (!visitor) throw new NoVisitor();
      this.personal = true;
      return visitor;
    };
    return {
      ...this.#actions(() => (this.personal ? visitor! : room)),
      room: this.#actions(() => room),
      topic: room.topic,
      match: room.match,
      shared: draft.shared,
      get state() {
        return takeVisitor() && draft.state!;
      },
      get locals() {
        return takeVisitor() && draft.locals!;
      },
      get params() {
        return takeVisitor().params;
      },
      reject,
      reply: (value) => void (this.reply = toJson(value, 'reply')),
      broadcast: (topic, message, payload = {}) => {
        const json = toJson(payload, 'payload') ?? null;
        this.#effects.push(() => room.hub.bus.publish(topic, message, json));
      },
    };
  }

  #actions(target: () => Room | Visitor): Actions {
    const later = (effect: (owner: Room | Visitor) => void): void =>
      void this.#effects.push(() => effect(target()));
    const timer =
      (repeat: boolean): Actions['after'] =>
      (ms, message, payload = {}) => {
        if (typeof message !== 'string' || !getOwn(this.room.channel.messages, message)) {
          throw new TypeError(`A timer names one of the channel's messages, as in after(1000, 'tick').`);
        }
        if (!(ms >= 0 && ms <= LONGEST_TIMER_MS))
          throw new RangeError(`A timer takes 0 to ${LONGEST_TIMER_MS} ms.`);
        const started: Timer = { ms, repeat, message, payload: toJson(payload, 'payload') ?? null };
        later((owner) => owner.inbox.start(started));
      };
    // The room already hears its own topic, for all its visitors.
    const isOther = (topic: string): boolean => topic !== this.room.topic;
    return {
      emit: (name, detail = {}) => {
        if (typeof name !== 'string' || isReserved(name)) {
          throw new TypeError(
            `emit cannot use the name "${String(name)}", which the protocol needs. Choose another.`,
          );
        }
        const json = JSON.stringify(toJson(detail, 'detail') ?? {});
        later((owner) => owner.emit(name, json));
      },
      subscribe: (topic) => later((owner) => isOther(topic) && owner.inbox.subscribe(topic)),
      unsubscribe: (topic) => later((owner) => isOther(topic) && owner.inbox.unsubscribe(topic)),
      after: timer(false),
      every: timer(true),
      cancel: (message) => later((owner) => owner.inbox.cancel(message)),
    };
  }
}
