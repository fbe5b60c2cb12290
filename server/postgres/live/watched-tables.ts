import { nextMoment, type Moment } from '../../common/moment.ts';
import { Queue } from '../../common/queue.ts';
import { codeOf, LOCK_TIMEOUT, Unreachable } from '../drivers/driver.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { definitionsPrint, describeRelations, type Relation } from './relations.ts';

const RETRY_MS = 5_000;
/** A table stays in the feed for this long after its last query, since putting it back takes a lock. */
const LINGER_MS = 60_000;

/** What one query reads. */
export interface Reach {
  /** With views, indexes and the partitions that it left out. */
  relations: Map<number, Relation>;
  /** Those that hold rows. */
  tables: number[];
  /** Some of its changes are not signalled, so it must be run now and then. */
  isPolled: boolean;
  /** A pass that started before this may lack a change that nothing signalled. */
  learnedAt: Moment;
}

/** The relations that live queries read. Definitions change without a signal, so they are compared now and then. */
export class WatchedTables {
  readonly #known = new Map<number, Relation>();
  readonly #usedAt = new Map<number, number>();
  readonly #learnedAt = new WeakMap<Relation, Moment>();
  readonly #watchedColumns = new WeakMap<Relation, string[]>();
  readonly #queue = new Queue();
  #definitions: string | undefined;
  #retryAt = 0;
  #columnsRetryAt = 0;

  constructor(
    private readonly sessions: Sessions,
    private readonly feed: ChangeFeed,
  ) {}

  #describe(ids: Iterable<number>): Promise<Relation[]> {
    return describeRelations(this.sessions, this.feed, [...ids]);
  }

  /** Nothing, if one of the relations has yet to be learned. */
  reachOf(ids: number[]): Reach | undefined {
    const members = ids.flatMap((id) => this.#known.get(id)?.family ?? id).map((id) => this.#known.get(id));
    if (!members.every((member) => member !== undefined)) return undefined;
    const relations = new Map(members.map((member) => [member.id, member]));
    const tables = [...relations.values()].filter(({ holdsRows }) => holdsRows);
    return {
      relations,
      tables: tables.map(({ id }) => id),
      isPolled: tables.some(({ isWatched }) => !isWatched),
      learnedAt: members.reduce((last, member) => Math.max(last, this.#learnedAt.get(member)!), 0),
    };
  }

  /** Has the feed watch these relations. A result from before this has resolved may lack a change. */
  learn(ids: number[]): Promise<void> {
    return this.#queue.add(async () => {
      if (this.reachOf(ids)) return;
      this.#definitions ??= await definitionsPrint(this.sessions);
      const families = (await this.#describe(ids)).flatMap(({ family }) => family);
      const missing = new Set(families.filter((id) => !this.#known.has(id)));
      await this.#watch(await this.#describe(missing));
      for (const relation of await this.#describe(missing)) {
        this.#known.set(relation.id, relation);
        this.#learnedAt.set(relation, nextMoment());
        this.#usedAt.set(relation.id, Date.now());
      }
    });
  }

  /** What is locked, or is not ours to set up, is polled and tried again later. Anything else throws. */
  async #watch(relations: Relation[]): Promise<void> {
    for (const relation of relations.filter(({ canWatch, isWatched }) => canWatch && !isWatched)) {
      this.#retryAt = Date.now() + RETRY_MS;
      try {
        await this.feed.watch(relation);
      } catch (error) {
        // A long transaction that holds one partition most likely holds the others too.
        if (codeOf(error) === LOCK_TIMEOUT) return;
        // The owner may add a partition at any time, which must not take the rows off the pages.
        if (error instanceof Unreachable || (this.sessions.maySetUp && !relation.isChild)) throw error;
        this.#warn(
          `Live queries on ${relation.name} are run each second, since its changes are not signalled.`,
          error,
        );
      }
    }
  }

  #warn(consequence: string, error: unknown): void {
    this.sessions.warnOnce(`${consequence} ${(error as Error).message}`);
  }

  /** Has a table's signals carry these columns too. If it is locked, a call after `RETRY_MS` will. */
  watchColumns(id: number, columns: string[]): Promise<void> {
    return this.#queue.add(async () => {
      const relation = this.#known.get(id);
      const watched = (relation && this.#watchedColumns.get(relation)) ?? [];
      if (!relation?.isWatched || relation.root !== id || columns.every((column) => watched.includes(column)))
        return;
      if (Date.now() < this.#columnsRetryAt) return;
      try {
        await this.feed.watchColumns(relation, columns);
      } catch (error) {
        if (error instanceof Unreachable || codeOf(error) === LOCK_TIMEOUT) {
          this.#columnsRetryAt = Date.now() + RETRY_MS;
          return;
        }
        this.#warn(
          `Each write to ${relation.name} runs all its live queries, since signals lack its rows.`,
          error,
        );
      }
      this.#watchedColumns.set(relation, [...watched, ...columns]);
      // Our own change is no reason to run the queries again.
      for (const { id, setup } of await this.#describe(relation.family)) {
        const member = this.#known.get(id);
        if (member) member.setup = setup;
      }
    });
  }

  /** Forgets the relations that have been redefined or dropped, or long unused, and returns their ids. */
  checkForChanges(inUse: Iterable<number>): Promise<Set<number>> {
    return this.#queue.add(async () => {
      for (const id of inUse) this.#usedAt.set(id, Date.now());
      const gone = new Set(this.#known.keys());
      if (gone.size) {
        const recent = [...gone].filter((id) => this.#usedAt.get(id)! > Date.now() - LINGER_MS);
        if (Date.now() > this.#retryAt) {
          // A table that was locked may turn out to lack a grant. Learning it anew reports that.
          await this.#watch(recent.map((id) => this.#known.get(id)!)).catch(() => (this.#definitions = ''));
        }
        const [relations, definitions] = [
          await this.#describe(recent),
          await definitionsPrint(this.sessions),
        ];
        for (const relation of definitions === this.#definitions ? relations : []) {
          if (JSON.stringify(relation) === JSON.stringify(this.#known.get(relation.id)))
            gone.delete(relation.id);
        }
        this.#definitions = definitions;
      }
      for (const id of gone) this.#known.delete(id);
      for (const [id, at] of this.#usedAt) if (at <= Date.now() - LINGER_MS) this.#usedAt.delete(id);
      this.feed.needs([...this.#usedAt.keys()]);
      return gone;
    });
  }
}
