// Imported, because a test runner may have replaced the global one with a fake that never fires.
import { setImmediate } from 'node:timers';
import { Encoder } from '../state/encoder.ts';

export interface Stale {
  flush(): void;
}

const CONGESTED_RETRY_MS = 50;

/**
 * Brings visitors up to date once the input at hand has been handled. An idle server adds no delay, and a
 * busy one merges many changes into one patch.
 */
export class Publisher {
  #stale = new Set<Stale>();
  readonly #congested = new Set<Stale>();
  readonly encoder = new Encoder();

  /** The version after `maxVersion` is 0. */
  constructor(readonly maxVersion: number) {}

  mark(stale: Stale): void {
    if (!this.#stale.size) setImmediate(() => this.flush());
    this.#stale.add(stale);
  }

  /** For a client that is behind in reading: it gets one merged patch when it has caught up. */
  markLater(stale: Stale): void {
    if (!this.#congested.size) {
      setTimeout(() => {
        for (const waiting of this.#congested) this.mark(waiting);
        this.#congested.clear();
      }, CONGESTED_RETRY_MS).unref();
    }
    this.#congested.add(stale);
  }

  flush(): void {
    const batch = this.#stale;
    this.#stale = new Set();
    for (const stale of batch) stale.flush();
    this.encoder.forgetChanges();
  }
}
