import { codeOf, LOCK_TIMEOUT } from '../../drivers/driver.ts';
import type { Table } from '../../statements/catalog.ts';
import type { Session } from '../../statements/session.ts';
import { LOCK_WAIT_MS, outlast } from '../triggers/locks.ts';
import { TIMED_OUT } from './slots.ts';

/** Shuts `who` out of a table and all its partitions, or fails as a lock timeout does. */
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
