import type { InitializeHook, ResolveHook } from 'node:module';

// Node keeps a module for good, so under --watch the user's plain JavaScript gets a new URL at each load.

let generation: Int32Array;
let ownCode: string;

export const initialize: InitializeHook<{ counter: SharedArrayBuffer; ownCode: string }> = (data) => {
  generation = new Int32Array(data.counter);
  ownCode = data.ownCode;
};

export const resolve: ResolveHook = async (specifier, context, next) => {
  const found = await next(specifier, context);
  const isUsers =
    found.url.startsWith('file:') && !found.url.includes('/node_modules/') && !found.url.startsWith(ownCode);
  return isUsers
    ? { ...found, url: `${found.url.split('?')[0]}?load=${Atomics.load(generation, 0)}` }
    : found;
};
