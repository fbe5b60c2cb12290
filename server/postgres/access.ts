import type { Json } from '../../src/protocol/json.ts';
import type { Source, Unchecked } from '../channel.ts';
import type { LiveQueries } from './live/live-queries.ts';
import type { Identity } from './statements/identity.ts';
import { checkSql, type Sql } from './statements/sql.ts';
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
  live<Row = Unchecked>(statement: Sql, options: LiveOptions = {}): Source<Row[]> {
    return this.#source('all', statement, options, (rows) => rows);
  }

  /** For a channel's `queries`: the first row of a SELECT or null, kept current. */
  liveOne<Row = Unchecked>(statement: Sql, options: LiveOptions = {}): Source<Row | null> {
    return this.#source('one', statement, options, (rows) => rows[0] ?? null);
  }

  #source<Value>(
    kind: string,
    statement: Sql,
    options: LiveOptions,
    pick: (rows: Json[]) => Json,
  ): Source<Value> {
    return this.#live.source(kind, {
      statement: checkSql(statement),
      identity: this.#identity,
      ...checkLiveOptions(options),
      toValue: async (result, session) => pick(await session.decode(result)),
    });
  }

  /** A writer that allows nothing yet. `Context` is what its rules get from `apply`. */
  writer<Context = Unchecked>(): Writer<Context> {
    return new Writer(this);
  }
}
