import type { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import { leaseLiveState, type Lease } from '../client/shared-states.ts';
import type { Source } from './types.ts';

/** A tag's `LiveState` may come from another copy of the class, so it is known by its shape. */
export const isLiveState = (source: Source<unknown>): source is LiveState => 'pushEvent' in source;

/** A `LiveState` that was given is its owner's to connect and disconnect. */
const leaseOf = (source: Source<unknown>): Lease =>
  isLiveState(source) ? { liveState: source, release: () => undefined } : leaseLiveState(source);

/** Keeps a source joined, and reports its changes, until `release`. */
export function hold(
  source: Source<unknown>,
  onChange: () => void,
  onError?: (error: LiveError) => void,
): Lease {
  const lease = leaseOf(source);
  const { liveState } = lease;
  const stop = new AbortController();
  liveState.addEventListener('livestate-change', onChange, { signal: stop.signal });
  liveState.addEventListener('livestate-status', onChange, { signal: stop.signal });
  liveState.addEventListener('livestate-error', ({ detail }) => onError?.(detail), { signal: stop.signal });
  return {
    liveState,
    release() {
      stop.abort();
      // A component that is moved, or mounted twice by React's StrictMode, is back by then.
      queueMicrotask(() => lease.release());
    },
  };
}

/** Keeps the source joined until the answer, so that an event outlives the component that sent it. */
export function push(source: Source<unknown>, name: string, payload?: unknown): Promise<unknown> {
  const lease = leaseOf(source);
  const answer = lease.liveState.pushEvent(name, payload);
  const release = (): void => lease.release();
  answer.then(release, release);
  return answer;
}

/** Like any answer, it may be ignored. */
export function unsent(error: LiveError): Promise<never> {
  const answer = Promise.reject(error);
  answer.catch(() => undefined);
  return answer;
}
