import { allElements, isLiveElement, type LiveElement } from './live-element.ts';
import type { View } from '../template/view.ts';
import type { PageTools } from './persist/field-keeper.ts';
import { reloadFor, timeOfReload } from './reload/history.ts';
import { wouldLoseWork } from './reload/unsaved.ts';

const CHECK_MS = 250;

/**
 * The new server may have renamed a key that the old template needs, and a form would go with it. So until the
 * reload, a key that no new state has had keeps its last value.
 */
function holdLostKeys(element: LiveElement, signal: AbortSignal): void {
  let held: Record<string, unknown> = {};
  let source = element.liveState;
  const adapted = new Set<View>();

  function adapt(state: object): object {
    if (!element.liveState?.stale || element.liveState !== source) {
      source = element.liveState;
      held = state as typeof held;
      return state;
    }
    // A join that is still under way shows the old server's state.
    if (state === held) return state;
    held = Object.fromEntries(Object.entries(held).filter(([key]) => !Object.hasOwn(state, key)));
    return { ...held, ...state };
  }

  function install(): void {
    const { liveState } = element;
    // A deploy always ends the connection first, so that is early enough to look for those who share it.
    const isOffline = liveState && liveState.status !== 'live';
    const sharers = isOffline
      ? allElements()
          .filter(isLiveElement)
          .filter((other) => other.liveState === liveState)
      : [];
    for (const { view } of [element, ...sharers]) {
      if (!view || view.adapt) continue;
      view.adapt = adapt;
      adapted.add(view);
      if (liveState?.state) adapt(liveState.state);
    }
  }

  element.addEventListener('livestate-status', install, { signal });
  element.addEventListener('livestate-reset', () => (held = {}), { signal });
  signal.addEventListener('abort', () => {
    for (const view of adapted) delete view.adapt;
  });
  install();
}

/** Reloads the page when the element has met a new version of its server, once nothing would be lost. */
export default function reloadWhenStale(
  element: LiveElement,
  signal: AbortSignal,
  _send: unknown,
  tools: PageTools,
): void {
  let wasCurrent = false;
  let timer: ReturnType<typeof setTimeout> | undefined;

  function newVersion(): string | undefined {
    const { liveState } = element;
    const isStale = liveState?.stale && liveState.status === 'live' && !signal.aborted;
    return isStale ? (liveState.membership?.agreement?.version ?? '') : undefined;
  }

  async function tryReload(): Promise<void> {
    const version = newVersion();
    const time = version === undefined ? Infinity : timeOfReload(version, wasCurrent);
    if (time === Infinity) timer = undefined;
    else if (Date.now() >= time && !(await wouldLoseWork(tools))) reloadFor(version!);
    else timer = setTimeout(() => void tryReload(), CHECK_MS);
  }

  function onStatus(): void {
    wasCurrent ||= element.liveState?.status === 'live' && !element.liveState.stale;
    if (newVersion() !== undefined) timer ??= setTimeout(() => void tryReload());
  }

  holdLostKeys(element, signal);
  element.addEventListener('livestate-status', onStatus, { signal });
  onStatus();
}
