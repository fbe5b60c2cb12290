import { backOff } from '../protocol/back-off.ts';

/** Defined by scripts/bundles.js. In the library, it is the app's own bundler that names the files. */
declare const IS_BUNDLE: true | undefined;

const FIRST_WAIT_MS = 500;
const LONGEST_WAIT_MS = 30_000;

const imports = new Map<string, Promise<unknown>>();
const failures = new Map<string, number>();

/** A browser remembers that an import failed, and asks the server again only for another URL. */
function importAgain<Module>(name: string, importIt: () => Promise<Module>): Promise<Module> {
  if (typeof IS_BUNDLE === 'undefined') return importIt();
  const url = `./live-template.${name}.js?retry=${failures.get(name)}`;
  return import(/* webpackIgnore: true */ /* @vite-ignore */ url) as Promise<Module>;
}

/**
 * One try at a file beside the bundle. Callers share it, and after a failure the next call makes a new one.
 * `importIt` is `() => import('../features/NAME.ts')`, written out so that bundlers can follow it.
 */
export function importFeature<Module>(name: string, importIt: () => Promise<Module>): Promise<Module> {
  if (!imports.has(name)) {
    const attempt = failures.has(name) ? importAgain(name, importIt) : importIt();
    imports.set(name, attempt);
    attempt.catch(() => {
      imports.delete(name);
      failures.set(name, (failures.get(name) ?? 0) + 1);
    });
  }
  return imports.get(name) as Promise<Module>;
}

export interface Waiter<Module> {
  /** Ends the tries. Nothing is called after it has aborted. */
  signal: AbortSignal;
  onLoad(module: Module): void;
  /** Hears of the first failure only. */
  onError(cause: unknown): void;
}

/** Tries `importFeature` until the file arrives, with growing waits. */
export async function loadFeature<Module>(
  name: string,
  importIt: () => Promise<Module>,
  waiter: Waiter<Module>,
): Promise<void> {
  const { signal } = waiter;
  for (let tries = 0; !signal.aborted; tries++) {
    const module = await importFeature(name, importIt).catch((cause: unknown) => {
      if (tries === 0 && !signal.aborted) waiter.onError(cause);
    });
    if (signal.aborted) return;
    if (module) return waiter.onLoad(module);
    await new Promise((resolve) => setTimeout(resolve, backOff(tries, FIRST_WAIT_MS, LONGEST_WAIT_MS)));
  }
}
