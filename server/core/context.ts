import { getOwn, type Json } from '../../src/protocol/json.ts';
import { ERROR, PATCH, STATE } from '../../src/protocol/wire.ts';
import type { Actions, Unchecked } from '../channel.ts';
import { LONGEST_TIMER_MS } from '../common/clock.ts';
import { reject } from '../common/failure.ts';
import { toJson } from '../state/snapshot.ts';
import { hashIdentity } from './identity.ts';
import type { AnyContext } from './plugin.ts';
import type { Services } from './services.ts';
import { toSource, type Subscriptions } from './subscriptions.ts';
import type { TaskFunction, Tasks } from './tasks.ts';
import type { Timer, Timers } from './timers.ts';
import type { Route } from './topics.ts';

/** A room or a visitor, as what `emit`, timers, tasks and subscriptions act on. */
export interface Owner {
  readonly timers: Timers;
  readonly subscriptions: Subscriptions;
  readonly tasks: Tasks;
  emit(name: string, detail: string): void;
  cancelTask(name: string): void;
}

export type Effect = (owner: Owner) => void;

/** `own` is the visitor, or the room if the turn has none. `server` is for what goes beyond both. */
export type Target = 'own' | 'room' | 'server';

/** In a persisted room, other turns run between a handler's end and its commit. */
export type Timing = 'at the end' | 'at the commit';

/** A turn, as its context sees it. */
export interface ContextTurn {
  readonly room: { readonly topic: string; readonly route: Route; readonly services: Services };
  readonly draft: { shared: Unchecked; state?: Unchecked; locals?: Unchecked };
  /** Throws if the turn has no visitor. */
  takeVisitor(): { readonly params: Unchecked; disconnect(): void };
  visitorData(name: 'state' | 'locals' | 'params'): Unchecked;
  ownerOf(target: Target): Owner;
  /** The names of the tasks that the turn is about to start. */
  readonly newTasks: string[];
  /** `prepare` checks an action's arguments now. Its effect follows if the handler succeeds. */
  act(action: string, target: Target, prepare: () => Effect, timing?: Timing): void;
  setReply(value: () => Json | undefined): void;
}

const isReserved = (name: string): boolean =>
  name === STATE || name === PATCH || name === ERROR || /^(phx_|chan_reply_|lvs_|livestate-)/.test(name);

function prepareEmit(name: string, detail: unknown = {}): Effect {
  if (typeof name !== 'string' || isReserved(name))
    throw new TypeError(
      `emit cannot use the name "${String(name)}", which the protocol needs. Choose another.`,
    );
  const json = JSON.stringify(toJson(detail, 'detail') ?? {});
  return (owner) => owner.emit(name, json);
}

function prepareTimer(
  { channel }: Route,
  repeat: boolean,
  ms: number,
  message: string,
  payload: unknown = {},
): Effect {
  if (typeof message !== 'string' || !getOwn(channel.messages, message))
    throw new TypeError(`A timer names one of the channel's messages, as in after(1000, 'tick').`);
  if (!(ms >= 0 && ms <= LONGEST_TIMER_MS))
    throw new RangeError(`A timer takes 0 to ${LONGEST_TIMER_MS} ms.`);
  const timer: Timer = { ms, repeat, message, payload: toJson(payload, 'payload') ?? null };
  return (owner) => owner.timers.start(timer);
}

function prepareTask(turn: ContextTurn, target: Target, name: string, work: TaskFunction): Effect {
  if (typeof name !== 'string' || typeof work !== 'function')
    throw new TypeError(
      `task takes a name and a function, as in task('answer', async ({ signal, update }) => { … }).`,
    );
  turn.ownerOf(target).tasks.checkLimit([...turn.newTasks, name]);
  turn.newTasks.push(name);
  return (owner) => {
    owner.cancelTask(name);
    owner.tasks.start(name, work);
  };
}

function actionsFor(
  turn: ContextTurn,
  target: Target,
): Actions & { task(name: string, work: TaskFunction): void } {
  const { route, topic } = turn.room;
  return {
    emit: (name, detail) => turn.act('emit', target, () => prepareEmit(name, detail)),
    after: (...timer) => turn.act('after', target, () => prepareTimer(route, false, ...timer)),
    every: (...timer) => turn.act('every', target, () => prepareTimer(route, true, ...timer)),
    task: (name, work) => turn.act('task', target, () => prepareTask(turn, target, name, work), 'at the end'),
    cancel(name) {
      turn.act('cancel', target, () => (owner) => owner.timers.cancel(name));
      turn.act('cancel', target, () => (owner) => owner.cancelTask(name), 'at the end');
    },
    subscribe: (given) =>
      turn.act('subscribe', target, () => {
        const source = toSource(given);
        // The room already hears its own topic, for all its visitors.
        return (owner) => source !== topic && owner.subscriptions.add(source);
      }),
    unsubscribe: (given) =>
      turn.act('unsubscribe', target, () => {
        const source = toSource(given);
        return (owner) => source !== topic && owner.subscriptions.remove(source);
      }),
  };
}

function prepareDisconnect(turn: ContextTurn, given: unknown[]): Effect {
  // An id that turns out to be undefined is a mistake, and must not end whoever is at hand.
  if (!given.length) {
    const visitor = turn.takeVisitor();
    return () => visitor.disconnect();
  }
  const hash = hashIdentity(given[0]);
  return () => turn.room.services.disconnect(hash);
}

const TURN = Symbol('turn');

interface TurnHolder {
  [TURN]: ContextTurn;
}

const visitorData = (name: 'state' | 'locals' | 'params'): PropertyDescriptor => ({
  enumerable: true,
  configurable: true,
  get(this: TurnHolder) {
    return this[TURN].visitorData(name);
  },
});

/** All contexts share these accessors. Making new ones for each turn doubled its cost, mostly in garbage collection. */
const ACCESSORS: [string, PropertyDescriptor][] = Object.entries({
  shared: {
    enumerable: true,
    configurable: true,
    get(this: TurnHolder) {
      return this[TURN].draft.shared;
    },
    set(this: TurnHolder, value: Unchecked) {
      this[TURN].draft.shared = value;
    },
  },
  state: {
    ...visitorData('state'),
    set(this: TurnHolder, value: Unchecked) {
      this[TURN].takeVisitor();
      this[TURN].draft.state = value;
    },
  },
  locals: visitorData('locals'),
  params: visitorData('params'),
});

/** What a handler is given, less what plugins add. */
export function createContext(turn: ContextTurn): AnyContext {
  const { topic, route, services } = turn.room;
  const context = actionsFor(turn, 'own') as AnyContext;
  context.room = actionsFor(turn, 'room');
  context.topic = topic;
  context.match = { ...route.match };
  context.reject = reject;
  context.reply = (value) => turn.setReply(() => toJson(value, 'reply'));
  context.broadcast = (...broadcast) =>
    turn.act('broadcast', 'server', () => services.bus.prepare(...broadcast));
  context.disconnect = (...given) => turn.act('disconnect', 'server', () => prepareDisconnect(turn, given));
  Object.defineProperty(context, TURN, { value: turn });
  for (const [name, accessor] of ACCESSORS) Object.defineProperty(context, name, accessor);
  return context;
}
