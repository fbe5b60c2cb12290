import { codeOf, LOCK_TIMEOUT } from '../../drivers/driver.ts';
import { LOG_FUNCTION } from '../../schema.ts';
import type { Table } from '../../statements/catalog.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { raw, sql } from '../../statements/sql.ts';
import {
  dropTriggers,
  findTriggers,
  hasTrigger,
  installing,
  installTriggers,
  runSetup,
  type Trigger,
} from './install.ts';
import { lockBriefly } from './locks.ts';

/** Triggers fire by name. Ours must come before one of the application's that changes the row again. */
export const LOG_TRIGGERS: Trigger[] = [
  {
    name: '0_live_template_log',
    run: 'log',
    definition: LOG_FUNCTION,
    firing: (table) => `after insert or update or delete on ${table} for each row`,
  },
  {
    name: '0_live_template_log_truncate',
    run: 'log',
    definition: LOG_FUNCTION,
    firing: (table) => `after truncate on ${table} for each statement`,
  },
];

/** SQL, about the `pg_class` row `c`. */
export const HAS_LOG_TRIGGERS = LOG_TRIGGERS.map(hasTrigger).join(' and ');

export async function hasLogTriggers(source: Session | Sessions, table: Table): Promise<boolean> {
  const rows = await source.query(
    sql`select from pg_class c where oid = ${table.id} and ${raw(HAS_LOG_TRIGGERS)}`,
  );
  return rows.length > 0;
}

export const installLogTriggers = (sessions: Sessions, table: Table): Promise<void> =>
  installTriggers(sessions, table, '--listen', async (session) =>
    (await hasLogTriggers(session, table)) ? [] : LOG_TRIGGERS,
  );

const ACTIVE = sql`select from live_template.listeners where feed = 'triggers' and (expires_at < now()) is not true`;

/** About the `pg_trigger` row `t`: it is a log trigger, and no listener names its table. */
export const IS_IDLE = sql`t.tgname = any (${LOG_TRIGGERS.map(({ name }) => name)}) and not exists (${ACTIVE} and t.tgrelid = any (tables::oid[]))`;

/** A table that no listener has ever named may be a restored one, which a listener knows by its old id. */
const IS_UNNEEDED = sql`${IS_IDLE} and (not exists (${ACTIVE})
  or exists (select from live_template.listeners where t.tgrelid = any (tables::oid[])))`;

/** Tables that keep their triggers stay in one expired row, which is what stops those triggers from logging. */
const FORGET_EXPIRED = sql`
  with forgotten as (delete from live_template.listeners where expires_at < now())
  insert into live_template.listeners (name, feed, tables, position, expires_at)
  select '~' || gen_random_uuid(), 'triggers', array_agg(distinct tgrelid)::regclass[], 0, '-infinity'
  from pg_trigger t where tgparentid = 0 and ${IS_UNNEEDED} having count(*) > 0`;

/**
 * Takes the triggers off tables that no listener needs, and forgets the listeners that have expired.
 * It warns of those that it must leave on the tables of a listener that was just `removed`.
 */
export async function sweepListeners(sessions: Sessions, removed: number[] = []): Promise<void> {
  const unneeded = await findTriggers(sessions, IS_UNNEEDED);
  for (const table of unneeded) {
    const warn = (why: string): void =>
      sessions.warnOnce(
        `No listener needs the triggers on ${table.name}, but ${why}. They log nothing. As its owner, run: ${dropTriggers(table).join('; ')}`,
      );
    if (!sessions.maySetUp || !table.isOwned) {
      if (removed.includes(table.id)) warn('this server may not drop them');
      continue;
    }
    await installing(sessions, async (session) => {
      await lockBriefly(session, 'everyone', table);
      // Another server may have added a listener meanwhile.
      for (const still of await findTriggers(session, sql`c.oid = ${table.id} and ${IS_IDLE}`))
        await runSetup(sessions, session, dropTriggers(still));
    }).catch((error: unknown) => {
      if (!removed.includes(table.id)) return;
      warn(codeOf(error) === LOCK_TIMEOUT ? 'a long transaction holds it' : (error as Error).message);
    });
  }
  const expired = await sessions.query(sql`select from live_template.listeners where expires_at < now()`);
  if (!unneeded.length && !expired.length) return;
  // What fails here is left to the next sweep.
  await installing(sessions, (session) => session.query(FORGET_EXPIRED)).catch(() => undefined);
}
