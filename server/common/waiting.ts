import { setTimeout } from 'node:timers/promises';

/** Ends early, and without an error, when `signal` aborts. */
export const pause = (ms: number, signal?: AbortSignal): Promise<void> =>
  setTimeout(ms, undefined, { signal }).catch(() => undefined);

/** Returns the function that stops listening. */
export function onAbort(signal: AbortSignal, then: () => void): () => void {
  if (signal.aborted) then();
  signal.addEventListener('abort', then, { once: true });
  return () => signal.removeEventListener('abort', then);
}

/** Lets one loop sleep until it is rung. A ring while it is awake ends its next sleep at once. */
export class Bell {
  #isRung = false;
  #wake: (() => void) | undefined;

  readonly ring = (): void => {
    this.#isRung = true;
    this.#wake?.();
  };

  async sleep(longestMs: number): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    if (!this.#isRung)
      await new Promise<void>(
        (resolve) => (timer = globalThis.setTimeout((this.#wake = resolve), longestMs)),
      );
    clearTimeout(timer);
    this.#isRung = false;
  }
}
