import { nextMoment, type Moment } from '../../common/moment.ts';
import type { Signal } from '../feeds/feed.ts';
import type { Visibility } from './read-pass.ts';

const MOST_KEPT = 1_000;

/** The last signals, each with the moment at which it was heard. */
export class SignalLog {
  #entries: { signal: Signal; at: Moment }[] = [];
  /** Signals from before this may be missing. */
  #completeFrom: Moment = 0;

  add(signal: Signal): Moment {
    const at = nextMoment();
    if (this.#entries.push({ signal, at }) > 2 * MOST_KEPT)
      this.#completeFrom = this.#entries.splice(0, MOST_KEPT).at(-1)!.at;
    return at;
  }

  /** After a failover, the old server's transactions may never become visible. */
  clear(): void {
    this.#entries = [];
    this.#completeFrom = nextMoment();
  }

  /** The moment before which a pass sees every signalled commit. The log can report one just before it is visible. */
  seenUntil(visibility: Visibility, startedAt: Moment): Moment {
    const firstUnseen = this.#entries.find(({ signal }) => !visibility.sees(signal.txid))?.at ?? nextMoment();
    return this.#completeFrom > startedAt ? Math.min(firstUnseen, startedAt) : firstUnseen;
  }

  /** The moment of the last signal from `since` on that `matters`, or that may have been lost. */
  lastSince(since: Moment, matters: (signal: Signal) => boolean): Moment {
    const found = this.#entries.findLast(({ signal, at }) => at >= since && matters(signal));
    return found?.at ?? (this.#completeFrom >= since ? this.#completeFrom : 0);
  }
}
