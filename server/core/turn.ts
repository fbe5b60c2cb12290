import { getOwn, type Json } from '../../src/protocol/json.ts';
import { ERROR, PATCH, STATE } from '../../src/protocol/wire.ts';
import type { Actions, Context, Feed, Unchecked } from '../channel.ts';
import { reject, withinTime } from './failure.ts';
import type { Timer } from './inbox.ts';
import type { Kept, Room } from './room.ts';
import { LONGEST_TIMER_MS } from './settings.ts';
import { draftOf } from '../state/draft.ts';
import { snapshot, toJson } from '../state/snapshot.ts';
import type { Visitor } from './visitor.ts';

export type AnyContext = Context<Unchecked, Unchecked, Unchecked>;

type BeforeCounting = (shared: Kept, state: Kept, locals: Unchecked) => unknown;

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

function needsNavigation(): never {
  throw new TypeError('navigate, setTitle and notFound need a channel with a navigate hook. Add one.');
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

  /** `beforeCounting` runs after a handler that succeeded, outside its time limit. */
  run(handler: (context: AnyContext) => unknown, beforeCounting?: BeforeCounting): Promise<void> {
    return this.room.around(this, () => this.#run(handler, beforeCounting));
  }

  async #run(handler: (context: AnyContext) => unknown, beforeCounting?: BeforeCounting): Promise<void> {
    const { room, visitor } = this;
    const { limits, parts } = room.hub;
    // Snapshots of snapshots cost nothing, except that they copy Dates, which drafts cannot guard.
    const draft = draftOf({
      shared: snapshot(room.shared.value, 'shared'),
      state: snapshot(visitor?.state.value, 'state'),
      locals: visitor?.locals,
    });
    const start = performance.now();
    try {
      const result = withinTime(limits.handlerMs, handler(this.#context(draft.value)));
      if (result instanceof Promise) await result;
    } finally {
      parts.meter?.handled(performance.now() - start);
    }

    const next = draft.finish();
    const shared = room.keep('shared', next.shared, room.shared);
    if (!room.channel.shared && Object.keys(shared.value).length) {
      throw new TypeError('The handler changed shared, but the channel has none. Add shared: () => ({ … }).');
    }
    if (visitor) {
      const state = room.keep('state', next.state!, visitor.state);
      if (beforeCounting) await beforeCounting(shared, state, next.locals!);
      visitor.update(shared, state, next.locals!);
    }
    room.update(shared);
    for (const effect of this.#effects) effect();
  }

  #context(draft: { shared: Unchecked; state?: Unchecked; locals?: Unchecked }): AnyContext {
    const { room, visitor } = this;
    const takeVisitor = (): Visitor => {
      this.personal = true;
      if (!visitor) throw new NoVisitor();
      return visitor;
    };
    const context: Omit<AnyContext, 'disconnect'> = {
      ...this.#actions(() => (this.personal && visitor) || room),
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
      navigate: needsNavigation,
      setTitle: needsNavigation,
      notFound: needsNavigation,
      reply: (value) => void (this.reply = toJson(value, 'reply')),
      broadcast: (topic, message, payload = {}) => {
        const send = room.hub.bus.prepare(topic, message, toJson(payload, 'payload') ?? null);
        this.#effects.push(() => room.whenCommitted((lost) => lost || send()));
      },
    };
    return context as AnyContext;
  }

  #actions(target: () => Room | Visitor): Actions {
    const later = (effect: (owner: Room | Visitor) => void): void =>
      void this.#effects.push(() => {
        const owner = target();
        // A persisted room commits its own effects together with its state.
        if (owner === this.room) effect(owner);
        else this.room.whenCommitted((lost) => lost || effect(owner));
      });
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
    const isOther = (topic: string | Feed): boolean => topic !== this.room.topic;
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
      subscribe: (topic) => {
        if (typeof topic !== 'string' && !(topic as Partial<Feed> | undefined)?.subscribe) {
          throw new TypeError('subscribe takes a topic, or the result of db.changes(…).');
        }
        later((owner) => isOther(topic) && owner.inbox.subscribe(topic));
      },
      unsubscribe: (topic) => later((owner) => isOther(topic) && owner.inbox.unsubscribe(topic)),
      after: timer(false),
      every: timer(true),
      cancel: (message) => later((owner) => owner.inbox.cancel(message)),
    };
  }
}
