import { AsyncResource } from 'node:async_hooks';
import type { Json, JsonObject } from '../../src/protocol/json.ts';
import type { AnyChannel, Unchecked } from '../channel.ts';
import type { Hub } from './hub.ts';
import type { Kept, Room } from './room.ts';
import type { Route } from './topics.ts';
import type { Visitor } from './visitor.ts';

/** Where optional parts plug into the core, which knows none of them. */
export interface Parts {
  /** Turns a valid channel into one that needs only the core. */
  adapt?(channel: AnyChannel): AnyChannel;
  layerFor?(visitor: Visitor): Layer | undefined;
  clock?: Clock;
  relay?: Relay;
  meter?: Meter;
}

/** What a visitor sees besides `shared` and `state`: live queries and presence. */
export interface Layer {
  /** Works out what to follow. If it throws, the handler that led here fails. */
  ask(shared: Kept, state: Kept, locals: Unchecked): void;
  /** Starts following. The result is the same object until it changes, and nothing while it loads. */
  read(): JsonObject | undefined;
  /** Resolves when what was last asked for shows all that was committed before this call. */
  catchUp(): Promise<unknown>;
  /** Stops following until the next `read`. */
  pause(): void;
}

/** What a channel's `persist` is. */
export interface RoomStore {
  /** @internal */
  openRoom(hub: Hub, topic: string, route: Route): Room;
}

/** Something outside the process that the server needs, as the health route shows it. */
export interface Dependency {
  readonly name: string;
  readonly reachable: boolean;
}

/** Carries broadcasts to the other servers. */
export interface Relay extends Dependency {
  send(topic: string, message: string, payload: Json, id: string): void;
}

export interface Meter {
  handled(ms: number): void;
  answered(outcome: string): void;
  refused(what: 'connection' | 'join', reason: string): void;
  moved(direction: 'in' | 'out', text: string): void;
}

/** The time of the channels' timers, grace times and idle times. */
export interface Clock {
  now(): number;
  /** Returns the function that cancels it. It does not keep the process alive. */
  after(ms: number, task: () => unknown): () => void;
}

/** A timer must not inherit the async context, such as a transaction, of whatever started it. */
const NO_CONTEXT = new AsyncResource('live-template timer');

export const systemClock: Clock = {
  now: Date.now,
  after(ms, task) {
    const timer = setTimeout(() => NO_CONTEXT.runInAsyncScope(task), ms).unref();
    return () => clearTimeout(timer);
  },
};
