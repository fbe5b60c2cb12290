import type { Table } from '../statements/catalog.ts';
import { ChangeLog } from '../feeds/triggers/change-log.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import { findTriggers } from '../feeds/triggers/install.ts';
import { outlast } from '../feeds/triggers/locks.ts';
import { IS_IDLE, sweepListeners } from '../feeds/triggers/log-trigger.ts';
import { dropSlot } from '../feeds/wal/slots.ts';
import type { Sessions } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';

const WRITER_PATIENCE_MS = 5_000;

/** Notes a listener and its tables. One that is known keeps its position. With `leaseMs` it expires unless this is repeated. */
export async function register(
  sessions: Sessions,
  name: string,
  feed: ChangeFeed['kind'],
  tables: Table[],
  leaseMs?: number,
): Promise<void> {
  // So that a new listener does not get what was committed before it.
  await new ChangeLog(sessions).numberCommits();
  const ids = sql`${tables.map(({ id }) => id)}::oid[]::regclass[]`;
  const idle = leaseMs ? [] : await findTriggers(sessions, sql`c.oid = any (${ids}::oid[]) and ${IS_IDLE}`);
  // The tables that it no longer follows go to a row that has expired, so that their triggers are swept up.
  const [row] = await sessions.query(sql`
    with dropped as (
      insert into live_template.listeners (name, feed, tables, position, expires_at)
      select '~' || gen_random_uuid(), feed, tables, position, '-infinity' from live_template.listeners
      where name = ${name} and feed = ${feed} and not tables <@ ${ids}
    )
    insert into live_template.listeners as known (name, feed, tables, position, expires_at)
    select ${name}, ${feed}, ${ids}, position, now() + ${leaseMs}::int * interval '1 ms' from live_template.log_head for share
    on conflict (name) do update set tables = excluded.tables, expires_at = excluded.expires_at where known.feed = excluded.feed
    returning name`);
  if (!row)
    throw new Error(
      `The listener "${name}" has its position in the other feed. Let it catch up there, then call db.removeListener(${JSON.stringify(name)}).`,
    );
  // Triggers that were there already have not logged what the transactions under way wrote before now.
  for (const table of feed === 'triggers' ? idle : []) {
    await outlast(sessions, 'writers', table, WRITER_PATIENCE_MS).catch((error: Error) =>
      sessions.logger.warn(`The listener "${name}" may miss writes that began before it. ${error.message}`),
    );
  }
}

export const isRegistered = async (sessions: Sessions, name: string): Promise<boolean> =>
  (await sessions.query(sql`select from live_template.listeners where name = ${name}`)).length > 0;

/** Forgets a listener with all that is kept for it, in whichever feed. */
export async function retire(sessions: Sessions, name: string): Promise<void> {
  const [gone] = await sessions.query<{ tables: number[] }>(sql`
    with gone as (delete from live_template.listeners where name = ${name} returning *)
    insert into live_template.listeners (name, feed, tables, position, expires_at)
    select '~' || gen_random_uuid(), feed, tables, position, '-infinity' from gone returning tables::oid[]`);
  await dropSlot(sessions, name);
  // An administrator's triggers outlast a subscription on purpose.
  const isPassing = name.startsWith('~') && !sessions.maySetUp;
  await sweepListeners(sessions, isPassing ? [] : gone?.tables);
  const log = new ChangeLog(sessions);
  await log.numberCommits();
  await log.deleteHandled();
}
