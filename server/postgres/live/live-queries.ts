import { randomUUID } from 'node:crypto';
import { withinTime } from '../../common/failure.ts';
import type { WriteWindow } from '../../core/write-window.ts';
import type { Following, LiveSource } from '../../features/queries/source.ts';
import type { ChangeFeed, Signal, Signals } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { Narrower } from './filters/narrower.ts';
import { QueryIndex } from './filters/query-index.ts';
import { Lanes } from './lanes.ts';
import { covers, LiveQuery, type Stamp } from './live-query.ts';
import { QueryGroup, type Follower } from './query-group.ts';
import { ReadPasses, type Question } from './read-pass.ts';
import { Refresher } from './refresher.ts';
import { SignalLog } from './signal-log.ts';
import { WatchedTables } from './watched-tables.ts';

const POLL_MS = 1_000;
/** How long an answer waits for a feed that is far behind. */
const CATCH_UP_MS = 10_000;

/** Runs each query once for all who follow it, and again after each commit that may have changed its result. */
export class LiveQueries implements Signals {
  readonly #id = randomUUID();
  readonly #queries = new Map<string, LiveQuery>();
  readonly #users = new Map<LiveQuery, { groups: Set<QueryGroup>; timer?: NodeJS.Timeout }>();
  readonly #groups = new WeakMap<Follower, QueryGroup>();
  readonly #flushes = new WeakMap<WriteWindow, Promise<void>>();
  readonly #index = new QueryIndex<LiveQuery>();
  readonly #signals = new SignalLog();
  readonly #tables: WatchedTables;
  readonly #narrower: Narrower;
  readonly #lanes: Lanes;
  readonly #poller = setTimeout(() => void this.#poll(), POLL_MS).unref();
  #isClosed = false;

  constructor(
    sessions: Sessions,
    private readonly feed: ChangeFeed,
    { queryMs, poolSize }: { queryMs: number; poolSize: number },
  ) {
    const passes = new ReadPasses(sessions, queryMs);
    const refresher = new Refresher(passes, feed, this.#signals, sessions.logger, this.#track.bind(this));
    this.#tables = new WatchedTables(sessions, feed);
    this.#narrower = new Narrower(passes, feed, this.#tables, this.#index);
    // Slow queries leave half the connections to everything else.
    this.#lanes = new Lanes(Math.ceil(poolSize / 2), (pass) => refresher.refresh(pass));
  }

  /** Sources are shared if their `kind`, which stands for what `toValue` does, and their questions are equal. */
  source<Value>(kind: string, question: Question): LiveSource<Value> {
    const { statement, identity, everyMs } = question;
    const key = JSON.stringify([this.#id, kind, statement.text, statement.values, identity, everyMs]);
    return {
      key,
      follow: (follower) => this.follow(key, question, follower),
      catchUp: (follower, writes) => this.catchUp(key, follower, writes),
    };
  }

  follow(key: string, question: Question, follower: Follower): Following {
    const query = this.#queries.get(key) ?? this.#open(key, question);
    const group = this.#groups.get(follower) ?? new QueryGroup(follower);
    const { groups, timer } = this.#users.get(query)!;
    this.#groups.set(follower, group);
    groups.add(group);
    group.add(query);
    this.#lanes.move(group);
    let isStopped = false;
    return {
      get reading() {
        return group.readingOf(query);
      },
      stop: () => {
        if (isStopped) return;
        isStopped = true;
        group.remove(query);
        this.#lanes.move(group);
        if (!group.queries.has(query)) groups.delete(group);
        if (groups.size) return;
        clearInterval(timer);
        query.reach = undefined;
        this.#queries.delete(key);
        this.#users.delete(query);
        this.#index.remove(query);
      },
    };
  }

  #open(key: string, question: Question): LiveQuery {
    const query = new LiveQuery(question);
    const timer = question.everyMs
      ? setInterval(() => this.#rerun(query), question.everyMs).unref()
      : undefined;
    this.#queries.set(key, query);
    this.#users.set(query, { groups: new Set(), timer });
    return query;
  }

  #rerun(query: LiveQuery): void {
    query.markStale();
    for (const group of this.#users.get(query)?.groups ?? []) this.#lanes.add(group);
  }

  keyColumnsOf(table: number): string[] {
    return this.#index.columnsOf(table);
  }

  changed(signal: Signal): void {
    const at = this.#signals.add(signal);
    for (const query of this.#index.affectedBy(signal)) {
      query.changedAt = at;
      for (const group of this.#users.get(query)!.groups) {
        if (group.follower.needsTxids) group.txids.push(signal.txid);
        this.#lanes.add(group);
      }
    }
  }

  gap(): void {
    this.#signals.clear();
    for (const query of this.#queries.values()) this.#rerun(query);
  }

  /** Resolves when the query shows what was committed in the window, or else all so far. One that nobody follows will run anew. */
  async catchUp(key: string, follower: Follower, writes?: WriteWindow): Promise<void> {
    const query = this.#queries.get(key);
    if (!query) return;
    const mayHaveWritten = writes?.mayHoldWrites ?? true;
    const caughtUp = async (): Promise<void> => {
      if (mayHaveWritten) await this.#flush(writes);
      const isBlind = mayHaveWritten && (query.isPolled || !query.reach || !this.feed.reachable);
      // What was signalled before the window was written by others.
      const since = writes?.since ?? 0;
      if (!isBlind && query.changedAt < since && query.staleAt < since) return;
      const group = this.#groups.get(follower);
      const isFollowed = group?.queries.has(query);
      // A new follower is given the latest result at once, unless that is stale.
      if (isBlind || (!isFollowed && !covers(query.latest?.stamp, query))) this.#rerun(query);
      if (isFollowed) await group!.until(query);
    };
    await (withinTime(CATCH_UP_MS, caughtUp()) as Promise<void>).catch(() => undefined);
  }

  /** Once for all the queries of one event. */
  #flush(writes: WriteWindow | undefined): Promise<void> {
    if (!writes) return this.feed.flush();
    if (!this.#flushes.has(writes)) this.#flushes.set(writes, this.feed.flush());
    return this.#flushes.get(writes)!;
  }

  #track(query: LiveQuery, relations: number[], stamp: Stamp): boolean {
    const known = query.reach?.relations;
    if (!this.#users.has(query) || (known && relations.every((id) => known.has(id)))) return true;
    const reach = this.#tables.reachOf([...relations, ...(known?.keys() ?? [])]);
    query.reach = reach;
    if (!reach) {
      void this.#learn(query, relations);
      return false;
    }
    query.obstacle = undefined;
    this.#index.set(query, reach.tables);
    // Commits that this result lacks may have been signalled before it was known what the query reads.
    const missedAt = this.#signals.lastSince(stamp.asOf, ({ table }) => reach.relations.has(table));
    query.changedAt = Math.max(query.changedAt, missedAt);
    if (missedAt) for (const group of this.#users.get(query)!.groups) this.#lanes.add(group);
    // Another query may have had its tables watched while this one ran.
    if (reach.learnedAt > stamp.startedAt) this.#rerun(query);
    this.#narrower.request();
    return true;
  }

  async #learn(query: LiveQuery, relations: number[]): Promise<void> {
    if (query.isLearning) return;
    query.isLearning = true;
    try {
      await this.#tables.learn(relations);
      query.obstacle = undefined;
      this.#rerun(query);
    } catch (error) {
      // The next pass reports it, and from then on the polls try again.
      if (!query.obstacle) this.#rerun(query);
      query.obstacle = error;
    }
    query.isLearning = false;
  }

  async #poll(): Promise<void> {
    const inUse = new Set<number>();
    for (const { reach } of this.#queries.values())
      for (const id of reach?.relations.keys() ?? []) inUse.add(id);
    // The line reports an outage.
    const redefined = await this.#tables.checkForChanges(inUse).catch(() => new Set<number>());
    for (const query of this.#queries.values()) {
      const { reach } = query;
      const isRedefined =
        redefined.size > 0 && reach && [...reach.relations.keys()].some((id) => redefined.has(id));
      if (isRedefined) {
        this.#index.set(query, reach.tables);
        query.reach = undefined;
      }
      if (isRedefined || query.isPolled || !this.feed.reachable) this.#rerun(query);
    }
    if (this.#isClosed) return;
    this.#narrower.request();
    this.#poller.refresh();
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    clearTimeout(this.#poller);
    await this.#lanes.close();
    await this.#narrower.close();
    for (const { groups, timer } of this.#users.values()) {
      clearInterval(timer);
      for (const group of groups) group.stopWaiting();
    }
  }
}
