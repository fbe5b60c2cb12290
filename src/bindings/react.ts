import { useEffect, useMemo, useSyncExternalStore } from 'react';
import type { LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import { isPlain } from '../protocol/json.ts';
import { hold, isLiveState, push } from './hold.ts';
import type { Connection, PushEvent, Source, StateOf } from './types.ts';

export type { Connection, PushEvent, StateOf };

/** The state is undefined until the first one has arrived. */
export type Live<Selected, Channel> = [
  state: Selected | undefined,
  pushEvent: PushEvent<Channel>,
  status: Status,
  error: LiveError | undefined,
];

type Selector = (state: never) => unknown;
type AskParams = Extract<Connection['params'], () => unknown>;

/** One level deep, so that a selector may build a new list or object. */
function isSame(a: unknown, b: unknown): boolean {
  if (Object.is(a, b)) return true;
  if (!isPlain(a) || !isPlain(b) || Array.isArray(a) !== Array.isArray(b)) return false;
  const keys = Object.keys(a);
  return (
    keys.length === Object.keys(b).length &&
    keys.every((key) => Object.hasOwn(b, key) && Object.is(a[key], b[key]))
  );
}

/** A `params` function that is written inline is new at each render, which must not join anew. */
const askers = new WeakMap<AskParams, { latest: AskParams; ask: AskParams }>();

function askerFor(params: AskParams): { latest: AskParams; ask: AskParams } {
  const asker = askers.get(params) ?? {
    latest: params,
    ask: (): ReturnType<AskParams> => askers.get(params)!.latest(),
  };
  askers.set(params, asker);
  return asker;
}

class Store {
  readonly asker: ReturnType<typeof askerFor> | undefined;
  readonly #source: Source<unknown>;
  #liveState: LiveState | undefined;
  #last: Live<unknown, unknown>;
  #selected: [state: unknown, select: Selector | undefined, result: unknown] | undefined;
  readonly onServer: () => Live<unknown, unknown>;

  constructor(source: Source<unknown>) {
    if (isLiveState(source)) this.#liveState = source;
    else if (typeof source.params === 'function') this.asker = askerFor(source.params);
    this.#source = this.asker ? { ...(source as Connection), params: this.asker.ask } : source;
    const first: Live<unknown, unknown> = [
      undefined,
      (name, payload?) => push(this.#source, name, payload),
      'connecting',
      undefined,
    ];
    this.#last = first;
    this.onServer = () => first;
  }

  readonly subscribe = (onChange: () => void): (() => void) => {
    const lease = hold(this.#source, onChange);
    this.#liveState = lease.liveState;
    return () => lease.release();
  };

  read(select: Selector | undefined): Live<unknown, unknown> {
    const { state, status = 'connecting', error } = this.#liveState ?? {};
    const [shown, pushEvent, lastStatus, lastError] = this.#last;
    if (this.#selected?.[0] !== state || this.#selected?.[1] !== select) {
      const result = state && select ? select(state as never) : state;
      this.#selected = [state, select, isSame(result, shown) ? shown : result];
    }
    const selected = this.#selected?.[2];
    if (!Object.is(selected, shown) || status !== lastStatus || error !== lastError)
      this.#last = [selected, pushEvent, status, error];
    return this.#last;
  }
}

/** Joins a channel while the component is mounted. With `select`, it renders again only when that result changes. */
export function useLiveState<Channel = unknown>(source: Source<Channel>): Live<StateOf<Channel>, Channel>;
export function useLiveState<Channel, Selected>(
  source: Source<Channel>,
  select: (state: StateOf<Channel>) => Selected,
): Live<Selected, Channel>;
export function useLiveState(source: Source<unknown>, select?: Selector): Live<unknown, unknown> {
  const key = isLiveState(source) ? source : JSON.stringify([source, typeof source.params]);
  const store = useMemo(() => new Store(source), [key]);
  useEffect(() => {
    if (store.asker) store.asker.latest = (source as Connection).params as AskParams;
  });
  return useSyncExternalStore(store.subscribe, () => store.read(select), store.onServer);
}
