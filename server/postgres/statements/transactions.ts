import { AsyncLocalStorage } from 'node:async_hooks';
import { jsonEqual } from '../../../src/protocol/json.ts';
import type { Unchecked } from '../../channel.ts';
import { Queue } from '../../common/queue.ts';
import { doubtOutcome } from '../drivers/driver.ts';
import { scriptToAssume, scriptToRead, type Identity } from './identity.ts';
import type { Session, Sessions } from './session.ts';
import { checkSql, type Sql } from './sql.ts';

export interface Transaction {
  /** Runs a statement, and resolves with its rows. Without parameters, it may be several statements. */
  query<Row = Unchecked>(this: void, statement: Sql): Promise<Row[]>;
  /** Commits when `work` resolves, and rolls back when it fails. Inside another, it is a savepoint. */
  transaction<T>(this: void, work: (transaction: Transaction) => Promise<T> | T): Promise<T>;
}

const USE_TRANSACTION =
  'Each query may get another connection, so one cannot leave a transaction open or end it. Use db.transaction(async (tx) => { … }).';

async function runStatement<Row>(session: Session, { text, values }: Sql): Promise<Row[]> {
  const { wire } = session;
  const results = values.length ? [await wire.run(text, values)] : await wire.script(text);
  const last = results.findLast(({ command }) => /^(BEGIN|START|COMMIT|ROLLBACK)$/.test(command));
  if (last && /BEGIN|START/.test(last.command)) throw new Error(USE_TRANSACTION);
  return results.length ? session.decode<Row>(results.at(-1)!) : [];
}

/** A script may have begun a transaction, which the connection's next user must not inherit. */
async function runAlone<Row>(session: Session, statement: Sql): Promise<Row[]> {
  try {
    return await runStatement<Row>(session, statement);
  } catch (error) {
    await session.rollBack();
    doubtOutcome(error);
  }
}

/** Runs `work` as `identity` alone, inside a transaction that goes on afterwards as it was. */
async function runAs<T>(identity: Identity, outer: Scope, work: () => Promise<T>): Promise<T> {
  const { wire } = outer.session;
  const changes: Identity = [
    ...(outer.identity ?? []).map(([name]) => [name, null] as const).reverse(),
    ...identity,
  ];
  const [former] = await wire.script(`${scriptToRead(changes)}; ${scriptToAssume(changes)}`);
  const result = await work();
  await wire.script(
    scriptToAssume(changes.map(([name], index) => [name, former!.rows[0]![index]!] as const).reverse()),
  );
  return result;
}

/** Checks deferred constraints now, as a commit would, and leaves them deferred. */
const CHECK_DEFERRED = 'savepoint checking; set constraints all immediate; rollback to checking';

/**
 * Gives the statements that put the role and the settings back as they are now. `set local` lasts until the commit,
 * which a turn shares with other visitors' turns. Postgres cannot list settings such as `app.user`, hence `reset all`.
 * That outlasts the transaction, but skips what is at its default. So the listed ones first go there, locally if need be.
 */
const scriptToRestore = (isPooled = false): string => `
  select string_agg(format('select set_config(%L, null, %L)', name, is_local), '; ' order by name <> 'role')
    || '; reset all; '
    || string_agg(format('select set_config(%L, %L, %L)', name, current_setting(name), is_local), '; ' order by name = 'role')
  from (
    select name from pg_settings where source = 'session' and name not like 'transaction%' union all select 'role'
  ) changed, lateral (select ${isPooled} or name = 'idle_in_transaction_session_timeout' as is_local) scope`;

/** A transaction, or a part of one, that statements are joining. */
export class Scope {
  open = true;
  /** What it held was undone. */
  failed = false;
  used = false;
  readonly #queue = new Queue();
  #restoreSettings = '';

  /** `isTurn`: it lies around a persisted room's handler, which did not ask for a transaction. */
  constructor(
    readonly session: Session,
    readonly isTurn = false,
    readonly outer?: Scope,
    readonly identity: Identity | undefined = outer?.identity,
  ) {}

  /** With `isPart`, or in a turn, a failure of the job undoes only the job. */
  add<T>(job: () => Promise<T>, isPart = false): Promise<T> {
    const { session, isTurn } = this;
    const isFirst = !this.used;
    this.used = true;
    return this.#queue.add(async () => {
      if (!isTurn) return isPart ? session.savepoint(job) : job();
      if (isFirst) {
        const [, script] = await session.wire.script(
          `savepoint turn; ${scriptToRestore(session.wire.isPooled)}`,
        );
        this.#restoreSettings = script!.rows[0]![0]!;
      }
      // The commit is shared with other visitors' events, and must not be what fails.
      return session.savepoint(async () => {
        const result = await job();
        await session.wire.script(`${CHECK_DEFERRED}; ${this.#restoreSettings}`);
        return result;
      });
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

  constructor(readonly sessions: Sessions) {}

  /** Runs `work` so that the statements which it sends join `scope`. */
  enter<T>(scope: Scope, work: () => T): T {
    return this.#current.run(scope, work);
  }

  /** Runs `work`, and whatever it starts, outside any transaction. */
  outside<T>(work: () => T): T {
    return this.#current.getStore() ? this.#current.run(undefined as never, work) : work();
  }

  /** Whether the caller is inside a transaction. */
  get isInside(): boolean {
    return !!this.#current.getStore()?.open;
  }

  #scope(own?: Scope): Scope | undefined {
    let current = this.#current.getStore();
    for (; current && !current.open; current = current.outer) {
      // On its own, it would commit a part of what was meant as a whole.
      if (current.failed)
        throw new Error(
          'Not run: the transaction or handler that this belongs to has failed, and was rolled back.',
        );
    }
    if (current && (!own || current.session === own.session)) return current;
    if (own && !own.open) throw new Error('This transaction has ended. Await its statements inside it.');
    return own;
  }

  async query<Row>(given: Sql, identity?: Identity, own?: Scope): Promise<Row[]> {
    // The stack of an error from Postgres leads only into the driver, so it gets the caller's.
    const caller = new Error();
    try {
      return await this.#query<Row>(checkSql(given), identity, own);
    } catch (error) {
      if (error instanceof Error && 'severity' in error)
        error.stack = caller.stack?.replace('Error', () => String(error));
      throw error;
    }
  }

  #query<Row>(statement: Sql, identity?: Identity, own?: Scope): Promise<Row[]> {
    const scope = this.#scope(own);
    if (identity && !jsonEqual(identity, scope?.identity))
      return this.transaction(({ query }) => query<Row>(statement), identity, own);
    if (!scope) return this.sessions.use((session) => runAlone<Row>(session, statement), 0);
    if (/^\s*(begin|start transaction|commit|rollback|end|abort)\b/i.test(statement.text))
      throw new Error(USE_TRANSACTION);
    return scope.add(() => runStatement<Row>(scope.session, statement));
  }

  async transaction<T>(
    work: (transaction: Transaction) => Promise<T> | T,
    identity?: Identity,
    own?: Scope,
  ): Promise<T> {
    const outer = this.#scope(own);
    const run = async (session: Session): Promise<T> => {
      const scope = new Scope(session, false, outer, identity);
      const transaction: Transaction = {
        query: (statement) => this.query(statement, identity, scope),
        transaction: (inner) => this.transaction(inner, identity, scope),
      };
      try {
        return await this.enter(scope, () => work(transaction));
      } catch (error) {
        scope.failed = true;
        throw error;
      } finally {
        await scope.end();
      }
    };
    if (outer) {
      const inside = (): Promise<T> => run(outer.session);
      return outer.add(identity ? () => runAs(identity, outer, inside) : inside, true);
    }
    return this.sessions.use(
      (session) =>
        session.transaction(async () => {
          if (identity) await session.wire.script(scriptToAssume(identity));
          return run(session);
        }),
      0,
    );
  }
}
