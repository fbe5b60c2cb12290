// Imported, because a test runner may have replaced the global ones with fakes that never fire.
import { clearTimeout, setImmediate, setTimeout } from 'node:timers';
import { Encoder } from '../state/encoder.ts';

export interface Stale {
  flush(): void;
}

const CONGESTED_RETRY_MS = 50;

/** After a flush that took longer than `COSTLY_MS`, a room rests for a multiple of that time. */
const COSTLY_MS = 1;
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
  readonly #restsUntil = new WeakMap<Stale, number>();

  /** The version after `maxVersion` is 0. */
  constructor(readonly maxVersion: number) {}

  mark(stale: Stale): void {
    if (!this.#stale.size) setImmediate(() => this.#flushStale());
    this.#stale.add(stale);
  }

  /** For a room. Sending to a crowd after each event of a burst would take longer than handling the burst. */
  markPaced(room: Stale): void {
    if (this.#delayed.has(room)) return;
    const restMs = (this.#restsUntil.get(room) ?? 0) - performance.now();
    if (restMs < COSTLY_MS) return this.mark(room);
    this.#delayed.set(
      room,
      setTimeout(() => this.#endDelay(room), restMs),
    );
  }

  #endDelay(room: Stale): void {
    clearTimeout(this.#delayed.get(room));
    this.#delayed.delete(room);
    this.mark(room);
  }

  /** A room tells how long its flush took. */
  rest(room: Stale, costMs: number): void {
    if (costMs > COSTLY_MS)
      this.#restsUntil.set(room, performance.now() + Math.min(costMs * REST_FACTOR, MAX_REST_MS));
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

  /** Sends all that is due now, also in rooms that are resting. */
  flush(): void {
    for (const room of this.#delayed.keys()) this.#endDelay(room);
    this.#flushStale();
  }

  #flushStale(): void {
    const batch = this.#stale;
    this.#stale = new Set();
    for (const stale of batch) stale.flush();
    this.encoder.forgetChanges();
  }
}
