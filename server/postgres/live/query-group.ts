import type { Reading } from '../../features/queries/source.ts';
import { covers, type LiveQuery, type Need, type Stamp } from './live-query.ts';
import type { Visibility } from './read-pass.ts';

export interface Follower {
  onChange(cause?: { txids: number[]; visibility: Visibility }): void;
  /** Each of its refreshes then waits until the ids of all the transactions that it shows are known. */
  needsTxids?: boolean;
}

/** The queries of one follower, such as a visitor. Their readings always come from one pass. */
export class QueryGroup {
  /** With how many names the follower has for each. */
  readonly queries = new Map<LiveQuery, number>();
  /** Of the commits that it has yet to show, if the follower needs them. */
  txids: number[] = [];
  #readings = new Map<LiveQuery, Reading>();
  #stamp: Stamp | undefined;
  #hasNewQueries = false;
  #mayCopyLatest = false;
  #waiters: { need: Need; resolve: () => void }[] = [];

  constructor(readonly follower: Follower) {}

  add(query: LiveQuery): void {
    const count = this.queries.get(query) ?? 0;
    this.queries.set(query, count + 1);
    if (!count) this.#hasNewQueries = this.#mayCopyLatest = true;
  }

  remove(query: LiveQuery): void {
    const count = this.queries.get(query)! - 1;
    if (count) return void this.queries.set(query, count);
    this.queries.delete(query);
    this.#readings.delete(query);
    if (!this.queries.size) this.stopWaiting();
  }

  stopWaiting(): void {
    for (const { resolve } of this.#waiters.splice(0)) resolve();
  }

  get isOutdated(): boolean {
    return this.#hasNewQueries || [...this.queries.keys()].some((query) => !covers(this.#stamp, query));
  }

  readingOf(query: LiveQuery): Reading | undefined {
    if (this.#mayCopyLatest) this.#copyLatest();
    return this.#readings.get(query);
  }

  /** Results that others have are shown without waiting for a pass, if they all come from the same one. */
  #copyLatest(): void {
    this.#mayCopyLatest = false;
    const queries = [...this.queries.keys()];
    const stamp = queries[0]?.latest?.stamp;
    const fits = ({ latest, staleAt }: LiveQuery): boolean =>
      latest?.stamp === stamp && stamp!.startedAt > staleAt;
    if (stamp && stamp.startedAt >= (this.#stamp?.startedAt ?? 0) && queries.every(fits))
      this.#take(new Map(queries.map((query) => [query, query.latest!.reading])), stamp);
  }

  /** Returns whether any reading has changed. */
  #take(readings: Map<LiveQuery, Reading | undefined>, stamp: Stamp): boolean {
    let hasChanged = false;
    for (const query of this.queries.keys()) {
      const reading = readings.get(query);
      if (!reading || reading === this.#readings.get(query)) continue;
      this.#readings.set(query, reading);
      hasChanged = true;
    }
    this.#stamp = stamp;
    this.#hasNewQueries = this.#mayCopyLatest = false;
    this.#waiters = this.#waiters.filter(({ need, resolve }) => {
      if (covers(stamp, need)) resolve();
      return !covers(stamp, need);
    });
    return hasChanged;
  }

  /** Shows the results of a pass. One that failed has no `visibility`. */
  show(readings: Map<LiveQuery, Reading | undefined>, stamp: Stamp, visibility?: Visibility): void {
    const txids = this.txids.filter((txid) => visibility?.sees(txid));
    this.txids = this.txids.filter((txid) => visibility && !visibility.sees(txid));
    if (this.#take(readings, stamp)) this.follower.onChange(visibility && { txids, visibility });
  }

  /** Resolves in the same tick as the readings change, so that rows and a handler's state make one patch. */
  until({ changedAt, staleAt }: Need): Promise<void> | undefined {
    const need = { changedAt, staleAt };
    return covers(this.#stamp, need)
      ? undefined
      : new Promise((resolve) => this.#waiters.push({ need, resolve }));
  }
}
