import type { Json } from '../../../src/protocol/json.ts';
import { codeOf, LOCK_TIMEOUT, Unreachable, type Result } from '../drivers/driver.ts';
import { scriptToAssume, type Identity } from '../statements/identity.ts';
import type { Session } from '../statements/session.ts';
import type { Sql } from '../statements/sql.ts';

/** Which transactions a pass can see, as `pg_current_snapshot` gives them. */
export class Visibility {
  readonly xmin: string;
  readonly xmax: string;
  readonly running: string[];

  constructor(text: string) {
    const [xmin, xmax, running] = text.split(':') as [string, string, string];
    [this.xmin, this.xmax, this.running] = [xmin, xmax, running ? running.split(',') : []];
  }

  /** Ids wrap around at 32 bits, so their difference decides. */
  sees(txid: number): boolean {
    return ((txid - Number(this.xmax)) | 0) < 0 && !this.running.some((id) => Number(id) >>> 0 === txid);
  }
}

export interface Question {
  statement: Sql;
  identity?: Identity;
  everyMs?: number;
  toValue(result: Result, session: Session): Promise<Json> | Json;
}

export type Outcome = { value: Json; relations: number[] } | { error: unknown; ms: number };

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

/** One read-only transaction, in which all queries see the same moment. */
export class ReadPass {
  private constructor(
    private readonly session: Session,
    readonly visibility: Visibility,
  ) {}

  /** A table that is locked must not hold up the queries on other tables. */
  static async begin(session: Session, queryMs: number): Promise<ReadPass> {
    const results = await session.wire.script(`
      begin isolation level repeatable read read only;
      set local statement_timeout = ${queryMs}; set local lock_timeout = '200ms';
      savepoint clean; select pg_current_snapshot()`);
    return new ReadPass(session, new Visibility(results.at(-1)!.rows[0]![0]!));
  }

  async ask(question: Question): Promise<Outcome> {
    const { session } = this;
    const start = Date.now();
    try {
      const { text, values } = question.statement;
      if (question.identity) await session.wire.script(scriptToAssume(question.identity));
      const result = await session.wire.run(text, values);
      const [locks] = await session.wire.script(`${LOCKED}; rollback to clean`);
      if (locks!.rows.some(([, rewritten]) => rewritten === 't')) throw new TableRewritten();
      return {
        value: await question.toValue(result, session),
        relations: locks!.rows.map(([id]) => Number(id)),
      };
    } catch (error) {
      if (error instanceof Unreachable || error instanceof TableRewritten) throw error;
      // Other queries may read that table too, and one wait is enough.
      const hurry = codeOf(error) === LOCK_TIMEOUT ? `; set local lock_timeout = '1ms'; savepoint clean` : '';
      await session.wire.script(`rollback to clean${hurry}`);
      return { error, ms: Date.now() - start };
    }
  }
}
