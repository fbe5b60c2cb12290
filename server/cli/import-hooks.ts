import type { InitializeHook, ResolveHook } from 'node:module';
import type { MessagePort } from 'node:worker_threads';

// Node runs these hooks in a thread of their own, for each `import` that it handles itself.

export interface HookData {
  /** Gets the URL of each of the user's files. */
  port: MessagePort;
  /** Holds the number of reloads so far. */
  reloads: Int32Array;
  /** The URL of the kit's own folder. */
  ownCode: string;
}

let data: HookData;

export const initialize: InitializeHook<HookData> = (given) => {
  data = given;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  const found = await next(specifier, context);
  const { url } = found;
  if (!url.startsWith('file:') || url.includes('/node_modules/') || url.startsWith(data.ownCode))
    return found;
  data.port.postMessage(url);
  const reloads = Atomics.load(data.reloads, 0);
  // Node never loads one URL twice, so after each reload the user's files get new ones.
  return reloads ? { ...found, url: `${url.split('?')[0]}?load=${reloads}` } : found;
};
