import { Queue } from '../../common/queue.ts';
import type { Table } from '../statements/catalog.ts';
import { codeOf, LOCK_TIMEOUT } from '../drivers/driver.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';

const RETRY_MS = 5_000;

interface Relation extends Table {
  /** A write through a partitioned table is signalled for it alone, and one to a partition for that alone. */
  family: number[];
  holdsRows: boolean;
  canWatch: boolean;
  isWatched: boolean;
  /** Changes with its definition. */
  print: string;
}

/** What to follow for one query. */
export interface Reach {
  tables: Set<number>;
  /** Some of its changes are not signalled, so it must be run now and then. */
  polled: boolean;
}

/** The relations that live queries read. Definitions change without a signal, so they are compared now and then. */
export class WatchedTables {
  readonly #known = new Map<number, Relation>();
  readonly #queue = new Queue();
  #retryAt = 0;

  constructor(
    private readonly sessions: Sessions,
    private readonly feed: ChangeFeed,
  ) {}

  #describe(ids: number[]): Promise<Relation[]> {
    return this.sessions.query<Relation>(sql`
      select c.oid as id, format('%s.%I', c.relnamespace::regnamespace, c.relname) as name,
        c.relkind in ('r', 'p', 'm', 'f') as "holdsRows", ${this.feed.canWatch} as "canWatch", ${this.feed.isWatched} as "isWatched",
        array(
          with recursive up (id) as (select c.oid union select inhparent from pg_inherits join up on inhrelid = up.id),
            down (id) as (select c.oid union select inhrelid from pg_inherits join down on inhparent = down.id)
          select id from up union select id from down order by id
        ) as family,
        md5(row(c.relname, c.relnamespace, c.relacl, c.relrowsecurity, case when c.relispartition then c.relfilenode end,
          array(select xmin from pg_attribute where attrelid = c.oid order by attnum),
          array(select xmin from pg_trigger where tgrelid = c.oid and tgname = 'live_template_signal'),
          array(select xmin from pg_rewrite where ev_class = c.oid order by oid),
          array(select xmin from pg_policy where polrelid = c.oid order by oid))::text) as print
      from pg_class c where c.oid = any (${ids})`);
  }

  /** Nothing, if one of the relations has yet to be learned. */
  reachOf(ids: number[]): Reach | undefined {
    if (ids.some((id) => !this.#known.has(id))) return undefined;
    const tables = new Set(ids.flatMap((id) => this.#known.get(id)!.family));
    const members = [...tables].flatMap((id) => this.#known.get(id) ?? []);
    return { tables, polled: members.some(({ holdsRows, isWatched }) => holdsRows && !isWatched) };
  }

  /** Has the feed watch these relations. A result from before this has resolved may lack a change. */
  learn(ids: number[]): Promise<void> {
    return this.#queue.add(async () => {
      if (this.reachOf(ids)) return;
      const families = [...new Set((await this.#describe(ids)).flatMap(({ family }) => family))];
      for (const relation of await this.#describe(families)) {
        if (!relation.canWatch || relation.isWatched) continue;
        await this.feed.watch(relation).catch((error: unknown) => {
          // A long transaction holds the table. Its queries are polled meanwhile.
          if (codeOf(error) !== LOCK_TIMEOUT) throw error;
          this.#retryAt = Date.now() + RETRY_MS;
        });
      }
      for (const relation of await this.#describe(families)) this.#known.set(relation.id, relation);
    });
  }

  /** If anything has been redefined, dropped or left unwatched, it forgets everything and returns true. */
  checkForChanges(): Promise<boolean> {
    return this.#queue.add(async () => {
      const now = await this.#describe([...this.#known.keys()]);
      const differs = (relation: Relation): boolean =>
        JSON.stringify(relation) !== JSON.stringify(this.#known.get(relation.id)) ||
        (relation.canWatch && !relation.isWatched && Date.now() > this.#retryAt);
      if (now.length === this.#known.size && !now.some(differs)) return false;
      this.#known.clear();
      return true;
    });
  }
}
