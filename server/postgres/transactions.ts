import { AsyncLocalStorage } from 'node:async_hooks';
import type { Unchecked } from '../channel.ts';
import { Queue } from '../core/queue.ts';
import { doubtOutcome } from './drivers/driver.ts';
import type { Session, Sessions } from './session.ts';
import { checkSql, type Sql } from './sql.ts';

export interface Transaction {
  /** Runs a statement, and resolves with its rows. Without parameters, it may be several statements. */
  query<Row = Unchecked>(this: void, statement: Sql): Promise<Row[]>;
  /** Commits when `work` resolves, and rolls back when it fails. Inside another, it is a savepoint. */
  transaction<T>(this: void, work: (transaction: Transaction) => Promise<T> | T): Promise<T>;
}

async function runStatement<Row>(session: Session, { text, values }: Sql): Promise<Row[]> {
  const { wire } = session;
  const results = values.length ? [await wire.run(text, values)] : await wire.script(text);
  return results.length ? session.decode<Row>(results.at(-1)!) : [];
}

/** A transaction, or a part of one, that statements are joining. */
export class Scope {
  open = true;
  used = false;
  readonly #queue = new Queue();

  /** `isTurn`: it lies around a persisted room's handler, which did not ask for a transaction. */
  constructor(
    readonly session: Session,
    readonly isTurn = false,
  ) {}

  add<T>(job: () => Promise<T>): Promise<T> {
    const isFirst = !this.used;
    this.used = true;
    return this.#queue.add(async () => {
      if (isFirst && this.isTurn) await this.session.wire.script('savepoint turn');
      return job();
    });
  }

  /** Resolves when the statements that nobody awaited are done too. */
  end(): Promise<void> {
    this.open = false;
    return this.#queue.add(() => undefined);
  }
}

/**
 * The application's statements. One that is sent from inside a transaction joins it: on another connection
 * it would miss the rollback, and on PGlite it would wait for ever.
 */
export class Transactions {
  readonly #current = new AsyncLocalStorage<Scope>();

  constructor(private readonly sessions: Sessions) {}

  /** Runs `work` so that the statements which it sends join `scope`. */
  enter<T>(scope: Scope, work: () => T): T {
    return this.#current.run(scope, work);
  }

  /** Runs `work`, and whatever it starts, outside any transaction. */
  outside<T>(work: () => T): T {
    return this.#current.getStore() ? this.#current.run(undefined as never, work) : work();
  }

  #scope(own?: Scope): Scope | undefined {
    const current = this.#current.getStore();
    if (current?.open && (!own || current.session === own.session)) return current;
    if (own && !own.open) throw new Error('This transaction has ended. Await its statements inside it.');
    return own;
  }

  async query<Row>(given: Sql, own?: Scope): Promise<Row[]> {
    const statement = checkSql(given);
    if (/^\s*(begin|start transaction|commit|rollback|end|abort)\b/i.test(statement.text)) {
      throw new Error('Each query may get another connection. Use db.transaction(async (tx) => { … }).');
    }
    const scope = this.#scope(own);
    if (!scope)
      return this.sessions.use((session) => runStatement<Row>(session, statement).catch(doubtOutcome), 0);
    const run = (): Promise<Row[]> => runStatement(scope.session, statement);
    return scope.add(scope.isTurn ? () => scope.session.savepoint(run) : run);
  }

  async transaction<T>(work: (transaction: Transaction) => Promise<T> | T, own?: Scope): Promise<T> {
    const run = async (session: Session): Promise<T> => {
      const scope = new Scope(session);
      const transaction: Transaction = {
        query: (statement) => this.query(statement, scope),
        transaction: (inner) => this.transaction(inner, scope),
      };
      try {
        return await this.enter(scope, () => work(transaction));
      } finally {
        await scope.end();
      }
    };
    const outer = this.#scope(own);
    if (outer) return outer.add(() => outer.session.savepoint(() => run(outer.session)));
    return this.sessions.use((session) => session.transaction(() => run(session)), 0);
  }
}
