import { pause } from '../../../common/waiting.ts';
import { LOCK_TIMEOUT } from '../../drivers/driver.ts';
import type { Table } from '../../statements/catalog.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { sql } from '../../statements/sql.ts';

export const LOCK_WAIT_MS = 200;

/** The locks that do not stand in the way of a trigger being added, and of one being dropped. */
const HARMLESS = { writers: ['SIReadLock', 'AccessShareLock', 'RowShareLock'], everyone: ['SIReadLock'] };

/**
 * Waits for the transactions that now hold a table or its partitions, and throws a lock timeout if they last.
 * It watches them from outside, since whoever asks for a lock makes all later statements queue behind them.
 */
export async function outlast(
  source: Session | Sessions,
  who: keyof typeof HARMLESS,
  table: Table,
  patienceMs = LOCK_WAIT_MS,
): Promise<void> {
  const end = Date.now() + patienceMs;
  let holders: string[] | undefined;
  for (;;) {
    const rows = await source.query<{ id: string }>(sql`
      with recursive family (id) as (select ${table.id}::oid union select inhrelid from pg_inherits join family on inhparent = id)
      select distinct virtualtransaction as id from pg_locks
      where relation in (table family) and database = (select oid from pg_database where datname = current_database())
        and pid is distinct from pg_backend_pid()
        and mode <> all (${HARMLESS[who]}) and coalesce(virtualtransaction = any (${holders}), true)`);
    if (!rows.length) return;
    if (Date.now() > end)
      throw Object.assign(new Error(`A long transaction holds ${table.name}.`), { code: LOCK_TIMEOUT });
    holders = rows.map(({ id }) => id);
    await pause(patienceMs / 20);
  }
}
