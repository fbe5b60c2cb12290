import { covers, type LiveQuery } from './live-query.ts';
import type { QueryGroup } from './query-group.ts';

const QUICK = '';

/** The groups that one connection refreshes together. A group leaves it when it can no longer use the results. */
export interface Pass {
  readonly groups: ReadonlySet<QueryGroup>;
  /** These queries are taking long. In the quick lane, whoever does not follow them goes on in another pass. */
  giveWay(slow: LiveQuery[]): void;
}

/** Groups whose due queries are all quick share a lane, and others one for each set of slow statements. */
function laneOf(group: QueryGroup): string {
  const slow = [...group.queries.keys()].filter(
    (query) => query.isSlow && !covers(query.latest?.stamp, query),
  );
  return [...new Set(slow.map(({ question }) => question.statement.text))].sort().join('\0');
}

/** Decides which groups are refreshed when. Each lane runs one pass at a time, so that slow queries delay no quick one. */
export class Lanes {
  readonly #waiting = new Map<string, Set<QueryGroup>>();
  readonly #running = new Map<{ lane: string }, Promise<void>>();
  /** The set, waiting or running, that each group is in. */
  readonly #places = new Map<QueryGroup, Set<QueryGroup>>();
  #isStartDue = false;
  #isClosed = false;

  constructor(
    private readonly mostSlowPasses: number,
    private readonly refresh: (pass: Pass) => Promise<void>,
  ) {}

  add(group: QueryGroup): void {
    if (this.#places.has(group) || !group.queries.size) return;
    const lane = laneOf(group);
    const groups = this.#waiting.get(lane) ?? new Set();
    this.#waiting.set(lane, groups.add(group));
    this.#places.set(group, groups);
    this.#startSoon();
  }

  /** Takes a group out of its lane or pass, and queues it anew. */
  move(group: QueryGroup): void {
    this.#places.get(group)?.delete(group);
    this.#places.delete(group);
    if (group.isOutdated) this.add(group);
  }

  /** One transaction's signals arrive together, and are one pass. */
  #startSoon(): void {
    if (this.#isStartDue) return;
    this.#isStartDue = true;
    setImmediate(() => {
      this.#isStartDue = false;
      for (const [lane, groups] of this.#waiting) if (this.#mayStart(lane)) this.#start(lane, groups);
    });
  }

  #mayStart(lane: string): boolean {
    const lanes = [...this.#running.keys()].map((running) => running.lane);
    if (this.#isClosed || lanes.includes(lane)) return false;
    return lane === QUICK || lanes.filter((other) => other !== QUICK).length < this.mostSlowPasses;
  }

  #start(lane: string, groups: Set<QueryGroup>): void {
    this.#waiting.delete(lane);
    // More of a group's queries may have become due while it waited, or another lane may have run them.
    for (const group of [...groups]) if (!group.isOutdated || laneOf(group) !== lane) this.move(group);
    if (!groups.size) return;
    const running = { lane };
    const giveWay = (slow: LiveQuery[]): void => {
      if (running.lane !== QUICK) return;
      running.lane = slow[0]!.question.statement.text;
      const slowOnes = new Set(slow);
      for (const group of [...groups])
        if (![...group.queries.keys()].some((query) => slowOnes.has(query))) this.move(group);
      this.#startSoon();
    };
    const ended = this.refresh({ groups, giveWay }).finally(() => {
      this.#running.delete(running);
      for (const group of [...groups]) this.move(group);
      this.#startSoon();
    });
    this.#running.set(running, ended);
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await Promise.all(this.#running.values());
  }
}
