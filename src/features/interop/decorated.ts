import { ContextEvent, createContext, type ContextCallback } from '@lit/context';
import type { LiveState } from '../../client/live-state.ts';
import { allElements } from '../live-element.ts';
import { decoratorOptions, type Property } from './decorator-options.ts';

type Callback = ContextCallback<LiveState | undefined>;

/** An element with `@liveState`. `@liveStateProperty` lists its properties in `_liveStateProperties`. */
type Decorated = Element & { liveState?: object; _liveStateProperties?: Property[] };

const callbacks = new WeakMap<Element, Callback>();

const valueAt = (state: object, path: string): unknown =>
  (path.match(/[^.[\]'"?]+/g) ?? []).reduce<unknown>(
    (value, key) => (value as Record<string, unknown> | undefined)?.[key],
    state,
  );

/** Does what the decorator's options ask for, until `signal` aborts. */
function wire(element: Decorated, liveState: LiveState, signal: AbortSignal): void {
  const { properties = [], attributes = [], events = {} } = decoratorOptions(element)!;
  function show(): void {
    const { state = {} } = liveState;
    for (const property of [...properties, ...(element._liveStateProperties ?? [])]) {
      if (typeof property === 'string') Reflect.set(element, property, state[property]);
      else Reflect.set(element, property.name, valueAt(state, property.path));
    }
    for (const name of attributes) {
      if (name in state) element.setAttribute(name, state[name] as string);
      else element.removeAttribute(name);
    }
  }
  liveState.addEventListener('livestate-change', show, { signal });
  liveState.addEventListener('livestate-reset', show, { signal });
  for (const type of events.send ?? []) {
    const send = (event: Event): void => void liveState.pushEvent(type, (event as CustomEvent).detail);
    element.addEventListener(type, send, { signal });
  }
  for (const type of events.receive ?? []) {
    const pass = (event: CustomEvent<unknown>): void =>
      void element.dispatchEvent(new CustomEvent(type, { detail: event.detail }));
    liveState.addEventListener(type, pass, { signal });
  }
  if (liveState.state) show();
}

/** The decorator calls `disconnect` when its element goes. That must not end the connection that others share. */
const withOwnDisconnect = (liveState: LiveState, disconnect: () => void): LiveState =>
  new Proxy(liveState, {
    get(target, key) {
      const member: unknown = key === 'disconnect' ? disconnect : Reflect.get(target, key);
      return typeof member === 'function' ? (member.bind(target) as unknown) : member;
    },
  });

/** Stands in for the decorator's own context callback, which takes only instances of its package's class. */
export function callbackFor(element: Decorated): Callback {
  let wiring: AbortController | undefined;
  const callback: Callback = (liveState, unsubscribe) => {
    wiring?.abort();
    const current = (wiring = new AbortController());
    function disconnect(): void {
      current.abort();
      unsubscribe?.();
      element.liveState = undefined;
    }
    if (!element.isConnected) return disconnect();
    element.liveState = liveState && withOwnDisconnect(liveState, disconnect);
    if (liveState) wire(element, liveState, current.signal);
  };
  if (!callbacks.has(element)) callbacks.set(element, callback);
  return callbacks.get(element)!;
}

/** Asks again for the elements that wanted this context before the tag was there to hear them. */
export function findWaiting(name: string): void {
  for (const element of allElements() as Decorated[]) {
    if (element.liveState || decoratorOptions(element)?.context !== name) continue;
    const context = createContext<LiveState | undefined>(name);
    element.dispatchEvent(new ContextEvent(context, element, callbackFor(element), true));
  }
}
