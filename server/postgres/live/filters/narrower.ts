import { setTimeout as pause } from 'node:timers/promises';
import type { Json } from '../../../../src/protocol/json.ts';
import { codeOf, LOCK_TIMEOUT, type Result } from '../../drivers/driver.ts';
import type { ChangeFeed } from '../../feeds/feed.ts';
import { raw, sql, type Sql } from '../../statements/sql.ts';
import type { LiveQuery } from '../live-query.ts';
import { inBatches, type Question, type ReadPass, type ReadPasses } from '../read-pass.ts';
import type { Reach, WatchedTables } from '../watched-tables.ts';
import { equalitiesOf, type Equality } from './filter.ts';
import { filtersOf, type PlanNode } from './plan.ts';
import type { QueryIndex } from './query-index.ts';

/** With fewer queries on a table, running them all costs less than having its writers tell what they wrote. */
const LEAST_QUERIES = 4;
/** Visitors who join together are looked at together. */
const GATHER_MS = 10;

/**
 * How the functions, operators and casts that may read tables look in a plan. Ids below 16384 are Postgres's own.
 * Only compiled code and extensions are believed when they claim to be immutable.
 */
const OPAQUE_CALLS = sql`
  with opaque as (
    select p.oid, proname from pg_proc p join pg_language l on l.oid = prolang
    where p.oid >= 16384 and prorettype <> 'trigger'::regtype and not (provolatile = 'i' and (
      lanname in ('c', 'internal') and prokind <> 'a'
      or exists (select from pg_depend where classid = 'pg_proc'::regclass and objid = p.oid and deptype = 'e')))
  )
  select proname || '(' as call from opaque
  union select oprname from pg_operator where oprcode in (select oid from opaque)
  union select typname from pg_cast join pg_type t on t.oid in (castsource, casttarget) where castfunc in (select oid from opaque) and t.oid >= 16384
  union values ('_to_xml'), ('ts_stat('), ('ts_rewrite(')`;

const toFirstCell = ({ rows }: Result): Json => JSON.parse(rows[0]![0]!) as Json;

/** Works out, beside the passes, which rows can affect each query. Until then, any row of its tables can. */
export class Narrower {
  readonly #examined = new WeakSet<Reach>();
  #working: Promise<void> | undefined;
  #isDue = false;

  constructor(
    private readonly passes: ReadPasses,
    private readonly feed: ChangeFeed,
    private readonly tables: WatchedTables,
    private readonly index: QueryIndex<LiveQuery>,
  ) {}

  /** Call it when a query has a new reach, and now and then for what a lock has put off. */
  request(): void {
    this.#isDue = true;
    this.#working ??= this.#work();
  }

  async #work(): Promise<void> {
    while (this.#isDue) {
      await pause(GATHER_MS);
      this.#isDue = false;
      // Queries without filters are merely run more often, and the passes report an outage.
      await this.#narrowAll().catch(() => undefined);
    }
    this.#working = undefined;
  }

  async #narrowAll(): Promise<void> {
    const { index } = this;
    const readers = index.tables
      .map((table) => index.readersOf(table))
      .filter(({ length }) => length >= LEAST_QUERIES);
    const due = [...new Set(readers.flat())].filter(({ reach }) => reach && !this.#examined.has(reach));
    if (due.length) {
      await this.passes.use(async (pass, session) => {
        const opaque = (await session.query<{ call: string }>(OPAQUE_CALLS)).map(({ call }) => call);
        for (const batch of inBatches(due)) await this.#narrow(batch, pass, opaque);
      });
    }
    for (const table of index.tables)
      await this.tables.watchColumns(table, index.columnsOf(table, LEAST_QUERIES));
  }

  async #narrow(queries: LiveQuery[], pass: ReadPass, opaque: string[]): Promise<void> {
    const reaches = queries.map(({ reach }) => reach);
    const about = ({ question }: LiveQuery, statement: Sql): Question => ({
      ...question,
      statement,
      toValue: toFirstCell,
    });
    const plans = await pass.ask(
      queries.map((query) =>
        about(query, sql`explain (verbose, costs off, format json) ${query.question.statement}`),
      ),
    );
    const found = queries.flatMap((query, position) => {
      const [reach, outcome] = [reaches[position], plans[position]!];
      if (reach && !('error' in outcome && codeOf(outcome.error) === LOCK_TIMEOUT)) this.#examined.add(reach);
      if (!reach || 'error' in outcome) return [];
      const [{ Plan }] = outcome.value as unknown as [{ Plan: PlanNode }];
      const filters = filtersOf(Plan, query.question.statement.text, [...reach.relations.values()], opaque);
      const equalities = [
        ...new Set([...filters.values()].flatMap((filter) => (filter ? equalitiesOf(filter) : []))),
      ];
      return equalities.length ? [{ query, reach, filters, equalities }] : [];
    });
    const keys = await pass.ask(
      found.map(({ query, equalities }) => about(query, this.#selectKeys(equalities))),
    );
    found.forEach(({ query, reach, filters, equalities }, position) => {
      const outcome = keys[position]!;
      // A definition may have changed meanwhile, or its last follower may have left.
      if ('error' in outcome || query.reach !== reach) return;
      equalities.forEach((equality, at) => (equality.keys = (outcome.value as Equality['keys'][])[at]!));
      this.index.set(query, reach.tables, filters);
    });
  }

  /** The values are SQL that Postgres wrote itself, of literals and the few words that `parseCondition` allows. */
  #selectKeys(equalities: Equality[]): Sql {
    const lists = equalities.map(
      ({ values, type }) =>
        `to_json(array(select (${this.feed.keyOf(`value::${type}`)})::text from unnest(${values}) value))`,
    );
    return raw(`select to_json(array[${lists.join(', ')}])`);
  }

  async close(): Promise<void> {
    await this.#working;
  }
}
