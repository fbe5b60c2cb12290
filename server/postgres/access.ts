import type { Json } from '../../src/protocol/json.ts';
import type { Source, Unchecked } from '../channel.ts';
import { readBuilder, type AsJson, type Builder } from './live/builders.ts';
import type { LiveQueries } from './live/live-queries.ts';
import type { Identity } from './statements/identity.ts';
import { Sql } from './statements/sql.ts';
import type { Transaction, Transactions } from './statements/transactions.ts';
import { Writer } from './writer/writer.ts';

export interface LiveOptions {
  /** Also runs the query this often, for one that depends on the time. */
  everyMs?: number;
}

function checkLiveOptions({ everyMs, ...rest }: LiveOptions): LiveOptions {
  const [unknown] = Object.keys(rest);
  if (unknown) throw new TypeError(`A live query has no option "${unknown}". It has: everyMs.`);
  if (everyMs !== undefined && !(typeof everyMs === 'number' && everyMs >= 1 && everyMs < 2 ** 31))
    throw new TypeError('everyMs must be a number of milliseconds, 1 or more, as in { everyMs: 60_000 }.');
  return { everyMs };
}

type First<Rows> = Rows extends (infer Row)[] ? Row | null : Rows;

/** Drizzle's `findFirst` gives no list. */
const firstOf = (rows: Json): Json => (Array.isArray(rows) ? (rows[0] ?? null) : rows);

/** Builders expect intervals in the database's own style. */
const FOR_BUILDERS: Identity = [['intervalstyle', null]];

/** Reads and writes: as the role that we connected with, or as the identity that `db.as` was given. */
export class Access implements Transaction {
  readonly #transactions: Transactions;
  readonly #live: LiveQueries;
  readonly #identity: Identity | undefined;

  /** @internal */
  constructor(transactions: Transactions, live: LiveQueries, identity?: Identity) {
    this.#transactions = transactions;
    this.#live = live;
    this.#identity = identity;
  }

  readonly query: Transaction['query'] = (statement) => this.#transactions.query(statement, this.#identity);

  readonly transaction: Transaction['transaction'] = (work) =>
    this.#transactions.transaction(work, this.#identity);

  /** For a channel's `queries`: the rows of a SELECT, kept current. */
  live<Row = Unchecked>(statement: Sql, options?: LiveOptions): Source<Row[]>;
  live<Rows>(builder: Builder<Rows>, options?: LiveOptions): Source<AsJson<Rows>>;
  live(query: Sql | Builder, options: LiveOptions = {}): Source<unknown> {
    return this.#source('all', query, options, (rows) => rows);
  }

  /** For a channel's `queries`: the first row of a SELECT or null, kept current. */
  liveOne<Row = Unchecked>(statement: Sql, options?: LiveOptions): Source<Row | null>;
  liveOne<Rows>(builder: Builder<Rows>, options?: LiveOptions): Source<First<AsJson<Rows>>>;
  liveOne(query: Sql | Builder, options: LiveOptions = {}): Source<unknown> {
    return this.#source('one', query, options, firstOf);
  }

  #source(kind: string, query: unknown, options: LiveOptions, pick: (rows: Json) => Json): Source<unknown> {
    const built = query instanceof Sql ? undefined : readBuilder(query, this.#transactions.sessions.driver);
    return this.#live.source(kind + (built?.shape ?? ''), {
      statement: built?.statement ?? (query as Sql),
      identity: built ? [...FOR_BUILDERS, ...(this.#identity ?? [])] : this.#identity,
      ...checkLiveOptions(options),
      toValue: async (result, session) => pick(await (built?.decode(result) ?? session.decode(result))),
    });
  }

  /** A writer that allows nothing yet. `Context` is what its rules get from `apply`. */
  writer<Context = Unchecked>(): Writer<Context> {
    return new Writer(this);
  }
}
