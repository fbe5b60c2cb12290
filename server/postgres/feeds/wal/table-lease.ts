import { randomUUID } from 'node:crypto';
import { Queue } from '../../../common/queue.ts';
import type { Sessions } from '../../statements/session.ts';
import { sql } from '../../statements/sql.ts';
import { isNeeded } from './undo.ts';

/** Other servers may unpublish the tables of a killed server after this long. */
const LEASE_MS = 60_000;

/** Tells all servers which tables this one's live queries and subscriptions need, as a listener's row that expires. */
export class TableLease {
  readonly #name = `~${randomUUID()}`;
  readonly #queue = new Queue();
  #hasRow = false;
  /** SQL, about the `pg_class` row `c`. */
  readonly covers = isNeeded(this.#name);

  constructor(
    private readonly sessions: Sessions,
    private readonly tableIds: () => number[],
  ) {}

  renew(): Promise<void> {
    return this.#queue.add(async () => {
      const ids = this.tableIds();
      if (ids.length) {
        this.#hasRow = true;
        await this.sessions.query(sql`
          insert into live_template.listeners (name, feed, tables, position, expires_at)
          values (${this.#name}, 'wal', ${ids}::oid[]::regclass[], 0, now() + ${LEASE_MS}::int * interval '1 ms')
          on conflict (name) do update set tables = excluded.tables, expires_at = excluded.expires_at`);
      } else if (this.#hasRow) {
        await this.sessions.query(
          sql`delete from live_template.listeners where name = ${this.#name} or feed = 'wal' and expires_at < now()`,
        );
        this.#hasRow = false;
      }
    });
  }
}
