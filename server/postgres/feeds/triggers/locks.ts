import { pause } from '../../../common/waiting.ts';
import { codeOf, LOCK_TIMEOUT, TIMED_OUT } from '../../drivers/driver.ts';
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

/** Shuts `who` out of a table and all its partitions, or fails as a lock timeout does. It takes an owner. */
export async function lockBriefly(
  session: Session,
  who: 'writers' | 'everyone',
  table: Table,
): Promise<void> {
  await outlast(session, who, table);
  const mode = who === 'writers' ? 'share' : 'access exclusive';
  // lock_timeout would start anew for each partition.
  await session.wire.script(`set local statement_timeout = ${LOCK_WAIT_MS}`);
  await session.wire.script(`lock table ${table.name} in ${mode} mode`).catch((error: unknown) => {
    throw codeOf(error) === TIMED_OUT ? Object.assign(error as Error, { code: LOCK_TIMEOUT }) : error;
  });
  await session.wire.script('set local statement_timeout to default');
}
