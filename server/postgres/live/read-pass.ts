import type { Json } from '../../../src/protocol/json.ts';
import { codeOf, LOCK_TIMEOUT, Unreachable, type Result } from '../drivers/driver.ts';
import { scriptToAssume, type Identity } from '../statements/identity.ts';
import { PATIENCE_MS, type Session, type Sessions } from '../statements/session.ts';
import type { Sql } from '../statements/sql.ts';

/** Which transactions a pass can see, as `pg_current_snapshot` gives them. */
export class Visibility {
  readonly xmin: string;
  readonly xmax: string;
  readonly running: string[];
  readonly #running: Set<number>;

  constructor(text: string) {
    const [xmin, xmax, running] = text.split(':') as [string, string, string];
    [this.xmin, this.xmax, this.running] = [xmin, xmax, running ? running.split(',') : []];
    this.#running = new Set(this.running.map((id) => Number(id) >>> 0));
  }

  /** Ids wrap around at 32 bits, so their difference decides. */
  sees(txid: number): boolean {
    return ((txid - Number(this.xmax)) | 0) < 0 && !this.#running.has(txid);
  }
}

export interface Question {
  statement: Sql;
  identity?: Identity;
  everyMs?: number;
  toValue(result: Result, session: Session): Promise<Json> | Json;
}

export type Outcome = { value: Json; relations: number[] } | { error: unknown };

/**
 * Postgres locks all that a statement reads, also through views, functions and policies, so its locks say
 * what to watch. Ids below 16384 are the catalog's.
 */
const LOCKED = `
  select relation, not exists (
    select from pg_class where oid = relation and relfilenode = coalesce(pg_relation_filenode(oid), 0)
  ) as rewritten
  from pg_locks where locktype = 'relation' and pid = pg_backend_pid() and relation >= 16384`;

/**
 * A table was truncated, rewritten or replaced after the pass began. Postgres then shows the pass an empty table,
 * which no commit ever had. It is like a lock that was not got in time: nothing is wrong, and a later pass will do.
 */
export class TableRewritten extends Error {
  readonly code = LOCK_TIMEOUT;
}

/** Groups queries that differ only in their values. One that failed last time goes alone, since it would fail its batch. */
export function inBatches<Query extends { question: Question; failure?: { error: unknown } }>(
  queries: Query[],
): Query[][] {
  const batches = new Map<unknown, Query[]>();
  for (const query of queries) {
    const { question, failure } = query;
    const goesAlone =
      failure && codeOf(failure.error) !== LOCK_TIMEOUT && !(failure.error instanceof Unreachable);
    const key = goesAlone
      ? query
      : JSON.stringify([question.statement.text, question.identity?.map(([name]) => name)]);
    if (!batches.get(key)?.push(query)) batches.set(key, [query]);
  }
  return [...batches.values()];
}

/** One read-only transaction, in which all queries see the same moment. */
export class ReadPass {
  readonly visibility: Promise<Visibility>;

  /** A table that is locked must not hold up the queries on other tables. */
  constructor(
    private readonly session: Session,
    queryMs: number,
  ) {
    const begun = session.wire.script(`
      begin isolation level repeatable read read only;
      set local statement_timeout = ${queryMs}; set local lock_timeout = '200ms';
      savepoint clean; select pg_current_snapshot()`);
    this.visibility = begun.then((results) => new Visibility(results.at(-1)!.rows[0]![0]!));
    this.visibility.catch(() => undefined);
  }

  /** Sends a whole batch at once, so that it takes one round trip and one look at the locks. It never rejects. */
  async ask(questions: Question[]): Promise<Outcome[]> {
    const { wire } = this.session;
    if (!questions.length) return [];
    const send = async ({ statement, identity }: Question): Promise<Result> => {
      const assumed = identity && wire.script(scriptToAssume(identity));
      return (await Promise.all([assumed, wire.run(statement.text, statement.values)]))[1];
    };
    const results = Promise.allSettled(questions.map(send));
    const [[locks], settled] = await Promise.all([
      Promise.allSettled([wire.script(LOCKED), wire.script('rollback to clean')]),
      results,
    ]);
    const failed = settled.findIndex(({ status }) => status === 'rejected');
    if (failed >= 0)
      return this.#askAround(questions, failed, (settled[failed] as PromiseRejectedResult).reason);
    if (locks.status === 'rejected') return questions.map(() => ({ error: locks.reason as unknown }));
    const { rows } = locks.value[0]!;
    if (rows.some(([, rewritten]) => rewritten === 't'))
      return questions.map(() => ({ error: new TableRewritten() }));
    const relations = rows.map(([id]) => Number(id));
    const outcomes: Outcome[] = [];
    for (const [position, question] of questions.entries()) {
      const { value: result } = settled[position] as PromiseFulfilledResult<Result>;
      try {
        outcomes.push({ value: await question.toValue(result, this.session), relations });
      } catch (error) {
        outcomes.push({ error });
      }
    }
    return outcomes;
  }

  /** A failure ends its batch, so the others are asked again one by one, unless they would meet the same. */
  async #askAround(questions: Question[], failed: number, error: unknown): Promise<Outcome[]> {
    const isCommon = error instanceof Unreachable || codeOf(error) === LOCK_TIMEOUT;
    const again = questions.map(async (question, position) =>
      isCommon || position === failed ? [{ error }] : this.ask([question]),
    );
    return (await Promise.all(again)).flat();
  }
}

export class ReadPasses {
  constructor(
    private readonly sessions: Sessions,
    private readonly queryMs: number,
  ) {}

  use(work: (pass: ReadPass, session: Session) => Promise<void>): Promise<void> {
    return this.sessions.use(async (session) => {
      try {
        await work(new ReadPass(session, this.queryMs), session);
      } finally {
        await session.rollBack();
      }
    }, this.queryMs + PATIENCE_MS);
  }
}
