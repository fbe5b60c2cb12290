import type { LiveState } from '../client/live-state.ts';
import type { LiveStateOptions } from '../client/options.ts';
import { claim } from './persist/claim.ts';
import { FieldKeeper, type Host, type PageTools } from './persist/field-keeper.ts';
import { SessionKeeper } from './persist/session-keeper.ts';

const keepers = new WeakMap<LiveState, SessionKeeper>();

/** FNV-1a. Params may hold a token, so only their hash is stored. Pages on plain http have no `crypto.subtle`. */
function hashOf(text: string): string {
  let hash = 0xcbf29ce484222325n;
  for (const byte of new TextEncoder().encode(text))
    hash = BigInt.asUintN(64, (hash ^ BigInt(byte)) * 0x100000001b3n);
  return hash.toString(36);
}

/** Before the first join: takes over what an earlier page has stored, and stores from now on, until `signal` aborts. */
export async function restore(
  liveState: LiveState,
  options: LiveStateOptions,
  signal: AbortSignal,
): Promise<void> {
  const { origin, pathname } = liveState.endpoint;
  const params = typeof options.params === 'function' ? null : (options.params ?? {});
  const channel = hashOf(JSON.stringify([origin + pathname, options.topic, params]));
  const claimed = await claim(channel);
  if (signal.aborted) return claimed.release();
  keepers.set(liveState, new SessionKeeper(liveState, options, channel, claimed, signal));
  liveState.announce();
}

/** Whether a reload would keep this connection's waiting events, and its drafts other than secrets. */
export const isKept = (liveState: LiveState): boolean => !!keepers.get(liveState)?.isComplete();

/** Keeps the drafts in an element's fields with its connection's session, until `signal` aborts. */
export default function keepDrafts(
  element: Host,
  signal: AbortSignal,
  _send: unknown,
  tools: PageTools,
): void {
  const keeper = new FieldKeeper(
    element,
    tools,
    () => element.liveState && keepers.get(element.liveState),
    signal,
  );
  // A field's record is known only once this file has arrived too. The bundle reports it if it does not.
  import('../features/editing.ts').then(
    () => setTimeout(() => signal.aborted || keeper.update()),
    () => undefined,
  );
}
