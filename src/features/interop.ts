import type { LiveState } from '../client/live-state.ts';
import { adapt, type ClientTools, type ForeignLiveState } from './interop/adapter.ts';
import { callbackFor, findWaiting } from './interop/decorated.ts';

interface Interop {
  /** Our `LiveState` for one of phx-live-state's. All who share the one get the same. */
  adapt(foreign: object): LiveState;
  callbackFor: typeof callbackFor;
  findWaiting: typeof findWaiting;
}

/** Lets the tag and phx-live-state's elements use each other's connections. */
export default function createInterop(tools: ClientTools): Interop {
  const adapters = new WeakMap<object, LiveState>();
  return {
    adapt(foreign) {
      if (!adapters.has(foreign)) adapters.set(foreign, adapt(foreign as ForeignLiveState, tools));
      return adapters.get(foreign)!;
    },
    callbackFor,
    findWaiting,
  };
}
