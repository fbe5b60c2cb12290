// Imported, because a test runner may have replaced the global ones with fakes that never fire.
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { Encoder } from '../state/encoder.ts';

export interface Stale {
  flush(): void;
}

const CONGESTED_RETRY_MS = 50;

/** After a flush that took longer than `COSTLY_MS`, the next waits for a multiple of that time. */
const COSTLY_MS = 0.2;
const REST_FACTOR = 8;
const MAX_REST_MS = 50;

/**
 * Brings visitors up to date once the input at hand has been handled. An idle server adds no delay, and a
 * busy one merges many changes into one patch.
 */
export class Publisher {
  readonly encoder = new Encoder();
  #stale = new Set<Stale>();
  /** Those who are stale, and whose turn comes with a timer. */
  readonly #delayed = new Map<Stale, NodeJS.Timeout>();
  readonly #congested = new Set<Stale>();
  readonly #costly = new WeakMap<Stale, { costMs: number; restsUntil: number }>();

  /** The version after `maxVersion` is 0. */
  constructor(readonly maxVersion: number) {}

  mark(stale: Stale): void {
    if (!this.#stale.size) setImmediate(() => this.#flushStale());
    this.#stale.add(stale);
  }

  /**
   * For a change that nobody is waiting on. Sending to a crowd, or comparing a long text, after each change of a burst
   * would take longer than the burst itself, so whoever's flushes are costly rests between them.
   */
  markPaced(stale: Stale): void {
    if (this.#delayed.has(stale)) return;
    const restMs = (this.#costly.get(stale)?.restsUntil ?? 0) - performance.now();
    if (restMs <= 0) return this.mark(stale);
    this.#delayed.set(
      stale,
      setTimeout(() => this.#endDelay(stale), restMs),
    );
  }

  #endDelay(stale: Stale): void {
    clearTimeout(this.#delayed.get(stale));
    this.#delayed.delete(stale);
    this.mark(stale);
  }

  #measureFlush(stale: Stale): void {
    const start = performance.now();
    stale.flush();
    const end = performance.now();
    const costMs = end - start;
    if (costMs < COSTLY_MS) return void this.#costly.delete(stale);
    // The lower of the last two, so that one pause for garbage collection delays nobody.
    const usualMs = Math.min(costMs, this.#costly.get(stale)?.costMs ?? 0);
    this.#costly.set(stale, { costMs, restsUntil: end + Math.min(usualMs * REST_FACTOR, MAX_REST_MS) });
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

  /** Sends all that is due now, also for those who are resting. */
  flush(): void {
    for (const stale of this.#delayed.keys()) this.#endDelay(stale);
    this.#flushStale();
  }

  #flushStale(): void {
    const batch = this.#stale;
    this.#stale = new Set();
    for (const stale of batch) this.#measureFlush(stale);
    this.encoder.forgetChanges();
  }
}
