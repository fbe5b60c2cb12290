import { LiveState } from './live-state.ts';
import { checkOptions, type LiveStateOptions } from './options.ts';

interface Share {
  key: string;
  params: unknown;
  options: LiveStateOptions;
  liveState: LiveState;
  users: number;
  ended: AbortController;
  restored?: Promise<unknown>;
}

const shares = new Set<Share>();

export interface Lease {
  liveState: LiveState;
  release(): void;
}

/** Elements and components with the same url, topic and params are one visitor, on one join. Throws on bad options. */
export function leaseLiveState({ ...options }: LiveStateOptions): Lease {
  const key = JSON.stringify([
    checkOptions(options),
    options.topic,
    !!options.longpoll,
    !!options.persist,
    options.params ?? {},
  ]);
  const params = typeof options.params === 'function' && options.params;
  const share: Share = [...shares].find((other) => other.key === key && other.params === params) ?? {
    key,
    params,
    options,
    liveState: new LiveState(options),
    users: 0,
    ended: new AbortController(),
  };
  shares.add(share);
  share.users++;
  if (options.navigates) share.options.navigates = true;
  const { liveState, ended } = share;
  share.restored ??= options.persist?.(liveState as never, share.options, ended.signal);
  if (share.restored) void share.restored.then(() => share.users && liveState.connect());
  else liveState.connect();
  return {
    liveState,
    release() {
      if (--share.users) return;
      shares.delete(share);
      liveState.disconnect();
      ended.abort();
    },
  };
}
