import { randomUUID } from 'node:crypto';
import { setTimeout as pause } from 'node:timers/promises';
import { quote, withinTime } from '../../common/failure.ts';
import type { Following, LiveSource } from '../../features/queries/source.ts';
import { codeOf, LOCK_TIMEOUT, Unreachable } from '../drivers/driver.ts';
import type { ChangeFeed, Signals } from '../feeds/feed.ts';
import { PATIENCE_MS, type Sessions } from '../statements/session.ts';
import { LiveQuery, type Follower } from './live-query.ts';
import { ReadPass, TableRewritten, type Outcome, type Question, type Visibility } from './read-pass.ts';
import { WatchedTables } from './watched-tables.ts';

const POLL_MS = 1_000;
/** How long an answer waits for a feed that is far behind. */
const MAX_PASSES = 5;
const CATCH_UP_MS = 10_000;

const FAILED = {
  code: 'failed',
  message: "A live query failed on the server. The server's log says why.",
} as const;
const UNAVAILABLE = {
  code: 'unavailable',
  message: 'The server cannot reach its database, so this may be out of date.',
} as const;

const RECENT_SIGNALS = 1_000;

interface Signal {
  table: number;
  txid: number;
}

/** Runs each query once for all who follow it, and again whenever a table that it reads has changed. */
export class LiveQueries implements Signals {
  readonly #id = randomUUID();
  readonly #queries = new Map<string, LiveQuery>();
  readonly #tables: WatchedTables;
  readonly #stale = new Set<LiveQuery>();
  /** Commits that no pass has covered yet. The log can report one just before it is visible. */
  #signals: Signal[] = [];
  /** For a query that turns out to read a table whose signal was dropped, since nothing read it then. */
  #recent: Signal[] = [];
  /** The pass under way: what it runs and for which transactions, and its end. */
  #pass: { due: Map<LiveQuery, number[]>; waiters: (() => void)[] } | undefined;
  #nextWaiters: (() => void)[] = [];
  #looping: Promise<void> | undefined;
  #poller: NodeJS.Timeout;
  #closed = false;

  constructor(
    private readonly sessions: Sessions,
    private readonly feed: ChangeFeed,
    private readonly queryMs: number,
  ) {
    this.#tables = new WatchedTables(sessions, feed);
    this.#poller = setTimeout(() => void this.#poll(), POLL_MS).unref();
  }

  source<Value>(kind: string, question: Question): LiveSource<Value> {
    const { statement, identity, everyMs } = question;
    const key = JSON.stringify([this.#id, kind, statement.text, statement.values, identity, everyMs]);
    return {
      key,
      catchUp: () => this.catchUp(key),
      follow: (onChange) => this.follow(key, question, { onChange }),
    };
  }

  follow(key: string, question: Question, follower: Follower): Following {
    const query = this.#queries.get(key) ?? new LiveQuery(question);
    if (!query.followers.size) this.#refresh([query]);
    this.#queries.set(key, query);
    query.followers.add(follower);
    return {
      reading: query,
      stop: () => {
        if (query.followers.delete(follower) && !query.followers.size) this.#queries.delete(key);
      },
    };
  }

  keyColumnsOf(): string[] {
    return [];
  }

  changed({ table, txid }: Signal): void {
    if (this.#recent.push({ table, txid }) > 2 * RECENT_SIGNALS) this.#recent.splice(0, RECENT_SIGNALS);
    if (!this.#queries.size) return;
    this.#signals.push({ table, txid });
    this.#refresh([]);
  }

  gap(): void {
    // After a failover, the ids of the old server may never become visible.
    this.#recent = [];
    this.#refresh(this.#queries.values());
  }

  /** Resolves when the query shows all that was committed before this call. One that nobody follows will run anew. */
  async catchUp(key: string): Promise<void> {
    const query = this.#queries.get(key);
    if (!query) return;
    const caughtUp = async (): Promise<void> => {
      await this.feed.flush();
      const isBlind = query.polled || query.learning || query.loading || !this.feed.reachable;
      await new Promise<void>((resolve) => {
        if (isBlind || this.#stale.has(query) || this.#signals.some(({ table }) => query.tables.has(table))) {
          this.#nextWaiters.push(resolve);
          this.#refresh(isBlind ? [query] : []);
        } else if (this.#pass?.due.has(query)) this.#pass.waiters.push(resolve);
        else resolve();
      });
    };
    await (withinTime(CATCH_UP_MS, caughtUp()) as Promise<void>).catch(() => undefined);
  }

  #refresh(queries: Iterable<LiveQuery>): void {
    for (const query of queries) this.#stale.add(query);
    this.#looping ??= this.#loop();
  }

  async #loop(): Promise<void> {
    // One transaction's signals arrive together, and are one pass.
    await new Promise(setImmediate);
    while (!this.#closed && (this.#stale.size || this.#signals.length || this.#nextWaiters.length)) {
      const pass = (this.#pass = {
        due: new Map<LiveQuery, number[]>(),
        waiters: this.#nextWaiters.splice(0),
      });
      for (const query of this.#stale) pass.due.set(query, []);
      this.#stale.clear();
      await this.#runUntilSound(pass.due).catch((error: unknown) => {
        this.#signals = [];
        for (const query of this.#queries.values()) this.#fail(query, error);
      });
      this.#pass = undefined;
      for (const resolve of pass.waiters) resolve();
      if (!pass.due.size && this.#signals.length) await pause(2);
    }
    this.#looping = undefined;
  }

  /** Takes the signals that `sees` accepts, and makes their tables' queries due. */
  #takeSignals(due: Map<LiveQuery, number[]>, sees: (txid: number) => boolean): void {
    const byTable = new Map<number, number[]>();
    this.#signals = this.#signals.filter(({ table, txid }) => {
      if (!sees(txid)) return true;
      if (!byTable.get(table)?.push(txid)) byTable.set(table, [txid]);
      return false;
    });
    for (const query of byTable.size ? this.#queries.values() : []) {
      const txids = [...query.tables].flatMap((table) => byTable.get(table) ?? []);
      if (txids.length) due.set(query, txids.concat(due.get(query) ?? []));
    }
  }

  async #runUntilSound(due: Map<LiveQuery, number[]>): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#run(due);
      } catch (error) {
        if (!(error instanceof TableRewritten) || tries === MAX_PASSES) throw error;
      }
    }
  }

  async #run(due: Map<LiveQuery, number[]>): Promise<void> {
    const queries = [...this.#queries.values()];
    const signalled = new Set(this.#signals.map(({ table }) => table));
    if (!due.size && !queries.some(({ tables }) => [...tables].some((table) => signalled.has(table)))) {
      this.#signals = [];
      return;
    }
    await this.sessions.use(async (session) => {
      try {
        const pass = await ReadPass.begin(session, this.queryMs);
        const { visibility } = pass;
        const outcomes = new Map<LiveQuery, Outcome>();
        const askDue = async (): Promise<void> => {
          this.#takeSignals(due, (txid) => visibility.sees(txid));
          for (const query of due.keys()) {
            if (query.followers.size && !outcomes.has(query) && Date.now() >= query.restsUntil)
              outcomes.set(query, await pass.ask(query.question));
          }
        };
        await askDue();
        // The pass may see commits whose signals are still on their way. Their queries must change with these.
        const needsAll = (query: LiveQuery): boolean =>
          !due.has(query) || [...query.followers].some(({ needsTxids }) => needsTxids);
        if ([...due.keys()].some(({ loading }) => !loading) && queries.some(needsAll)) {
          await this.feed.flush();
          await askDue();
        }
        for (const [query, outcome] of outcomes) {
          if (!this.#accept(query, outcome, visibility)) continue;
          for (const follower of [...query.followers])
            follower.onChange({ txids: due.get(query)!, visibility });
        }
        // In the same tick as the results, so that rows and a handler's state make one patch.
        for (const resolve of this.#pass!.waiters.splice(0)) resolve();
      } finally {
        await session.rollBack();
      }
    }, this.queryMs + PATIENCE_MS);
  }

  /** Returns whether the query has a new result. */
  #accept(query: LiveQuery, outcome: Outcome, visibility: Visibility): boolean {
    if ('error' in outcome) {
      // All the other queries wait while it runs, so one that fails slowly gets a tenth of the time at most.
      if (codeOf(outcome.error) !== LOCK_TIMEOUT) query.restsUntil = Date.now() + 9 * outcome.ms;
      this.#fail(query, outcome.error);
      return false;
    }
    const reach = this.#tables.reachOf(outcome.relations);
    if (!reach) {
      void this.#learn(query, outcome.relations);
      // One that is on screen must keep step with the others meanwhile.
      return !query.loading && !query.trouble && query.set(outcome.value);
    }
    const added = [...reach.tables].filter((table) => !query.tables.has(table));
    if (added.length)
      this.#signals.push(
        ...this.#recent.filter(({ table, txid }) => added.includes(table) && !visibility.sees(txid)),
      );
    Object.assign(query, reach, { logged: undefined });
    return query.set(outcome.value);
  }

  async #learn(query: LiveQuery, relations: number[]): Promise<void> {
    if (query.learning) return;
    query.learning = true;
    try {
      await this.#tables.learn(relations);
      this.#refresh([query]);
    } catch (error) {
      this.#fail(query, error);
    }
    query.learning = false;
  }

  #fail(query: LiveQuery, error: unknown): void {
    query.polled = true;
    if (codeOf(error) === LOCK_TIMEOUT || this.#closed) return;
    const isOutage = error instanceof Unreachable;
    if (!isOutage && query.logged !== String(error)) {
      query.logged = String(error);
      const text = query.question.statement.text.replace(/\s+/g, ' ').trim();
      this.sessions.logger.error(`The live query ${quote(text)} failed: ${(error as Error).message}`);
    }
    if (isOutage ? query.set(query.value, UNAVAILABLE) : query.set(undefined, FAILED)) {
      for (const follower of [...query.followers]) follower.onChange();
    }
  }

  async #poll(): Promise<void> {
    if (this.#queries.size) {
      const isBlind = !this.feed.reachable || (await this.#tables.checkForChanges().catch(() => false));
      this.#refresh([...this.#queries.values()].filter(({ polled }) => polled || isBlind));
    }
    if (!this.#closed) this.#poller.refresh();
  }

  async close(): Promise<void> {
    this.#closed = true;
    clearTimeout(this.#poller);
    await this.#looping;
    for (const resolve of this.#nextWaiters) resolve();
  }
}
