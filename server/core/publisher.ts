// Imported, because a test runner may have replaced the global one with a fake that never fires.
import { setImmediate } from 'node:timers';
import { escapeKey } from '../../src/protocol/json-patch.ts';
import { isObject, type Json, type JsonObject } from '../../src/protocol/json.ts';
import { diff, forEachChange } from '../state/diff.ts';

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
  /** Visitors mostly see the same values, so each change is diffed and encoded for the first one only. */
  readonly #encoded = new Map<unknown, { key: string; before?: Json; after?: Json; text: string }>();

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
    this.#encoded.clear();
  }

  /** The operations between two states as JSON text, without the list's brackets. */
  encodeChanges(stateBefore: JsonObject, stateAfter: JsonObject): string {
    let operations = '';
    forEachChange(stateBefore, stateAfter, (key, before, after) => {
      const slot = isObject(after) ? after : key;
      let known = this.#encoded.get(slot);
      if (!known || known.key !== key || known.before !== before || known.after !== after) {
        const text = JSON.stringify(diff(before, after, `/${escapeKey(key)}`)).slice(1, -1);
        this.#encoded.set(slot, (known = { key, before, after, text }));
      }
      if (known.text) operations = operations ? `${operations},${known.text}` : known.text;
    });
    return operations;
  }
}
