import nodeModule, { type InitializeHook, type ResolveFnOutput, type ResolveHook } from 'node:module';
import type { MessagePort } from 'node:worker_threads';

// Node runs `initialize` and `resolve` in a thread of their own, for each `import` that it handles itself.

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

/** Reports a file of the user's, and returns where to load it from. */
function track(found: ResolveFnOutput, { port, reloads, ownCode }: HookData): ResolveFnOutput {
  const { url } = found;
  if (!url.startsWith('file:') || url.includes('/node_modules/') || url.startsWith(ownCode)) return found;
  port.postMessage(url);
  const count = Atomics.load(reloads, 0);
  // Node never loads one URL twice, so after each reload the user's files get new ones.
  return count ? { ...found, url: `${url.split('?')[0]}?load=${count}` } : found;
}

export const resolve: ResolveHook = async (specifier, context, next) =>
  track(await next(specifier, context), data);

/** The same-thread form of the hooks, which is all that Deno has. Node 20's types lack it. */
interface SyncHooks {
  registerHooks?(hooks: {
    resolve(
      specifier: string,
      context: object,
      next: (specifier: string, context: object) => ResolveFnOutput,
    ): ResolveFnOutput;
  }): void;
}

const runtime = nodeModule as Partial<typeof nodeModule> & SyncHooks;

/** False before Node 20.6, and in an older Deno. */
export const hasImportHooks = 'register' in runtime || 'registerHooks' in runtime;

export function registerImportHooks(given: HookData): void {
  if (runtime.register) {
    runtime.register(import.meta.url, { data: given, transferList: [given.port] });
  } else {
    runtime.registerHooks?.({
      resolve: (specifier, context, next) => track(next(specifier, context), given),
    });
  }
}
