import type { Table } from '../../statements/catalog.ts';
import { SET_TEXT_SETTINGS } from '../../drivers/driver.ts';
import type { Sessions } from '../../statements/session.ts';
import { raw, sql } from '../../statements/sql.ts';
import { hasTrigger, installing, installTrigger, QUEUE_HAS_ROOM, type Trigger } from './install.ts';

/**
 * It runs as us, since the application's roles have no rights on our tables. A row is kept as Postgres's own
 * text, with its columns at that moment, so that it is decoded as a query's result is, even after a migration.
 */
const LOG = `
  create function live_template.log() returns trigger language plpgsql
  security definer set search_path = pg_catalog, pg_temp ${SET_TEXT_SETTINGS.join(' ')} as $$
  declare
    root regclass := coalesce(pg_partition_root(tg_relid), tg_relid::regclass);
  begin
    if (select bool_and(coalesce(expires_at < now(), false)) from live_template.listeners where root = any (tables)) then
      return null;
    end if;
    insert into live_template.commits (txid) values (pg_current_xact_id()) on conflict do nothing;
    if found and ${QUEUE_HAS_ROOM} then
      perform pg_notify('live_template_log', '');
    end if;
    insert into live_template.changes (txid, relation, name, type, columns, record, old) values (
      pg_current_xact_id(), root, root::text, lower(tg_op),
      to_json(array(
        select array[case when attgenerated <> 'v' then attname::text end, atttypid::text] from pg_attribute
        where attrelid = tg_relid and attnum > 0 and not attisdropped order by attnum
      )),
      case when tg_op in ('INSERT', 'UPDATE') then format('%s', new) end,
      case when tg_op in ('UPDATE', 'DELETE') then format('%s', old) end
    );
    return null;
  end $$`;

/** Triggers fire by name. Ours must come before one of the application's that changes the row again. */
const TRIGGERS: Trigger[] = [
  {
    name: '0_live_template_log',
    run: 'log',
    definition: LOG,
    firing: (table) => `after insert or update or delete on ${table} for each row`,
  },
  {
    name: '0_live_template_log_truncate',
    run: 'log',
    definition: LOG,
    firing: (table) => `after truncate on ${table} for each statement`,
  },
];

export async function hasLogTriggers(sessions: Sessions, table: Table): Promise<boolean> {
  const hasAll = raw(TRIGGERS.map(hasTrigger).join(' and '));
  const rows = await sessions.query(sql`select from pg_class c where oid = ${table.id} and ${hasAll}`);
  return rows.length > 0;
}

export async function installLogTriggers(sessions: Sessions, table: Table): Promise<void> {
  if (await hasLogTriggers(sessions, table)) return;
  await installing(sessions, async (session) => {
    for (const trigger of TRIGGERS) await installTrigger(session, trigger, table);
  });
}

/**
 * Takes the triggers off tables whose listeners have all expired, and then forgets those listeners. If that is
 * not possible now, their rows stay, which is what keeps the triggers from logging.
 */
export async function sweepListeners(sessions: Sessions): Promise<void> {
  if (!(await sessions.query(sql`select from live_template.listeners where expires_at < now()`)).length)
    return;
  await installing(sessions, async (session) => {
    const unneeded = await session.query<{ name: string }>(sql`
      with expired as (delete from live_template.listeners where expires_at < now() returning feed, tables)
      select format('%s.%I', relnamespace::regnamespace, relname) as name from pg_class where oid in (
        select unnest(tables) from expired where feed = 'triggers'
        except select unnest(tables) from live_template.listeners where feed = 'triggers' and (expires_at < now()) is not true
      )`);
    for (const table of unneeded) {
      for (const { name } of TRIGGERS)
        await session.query(raw(`drop trigger if exists "${name}" on ${table.name}`));
    }
  }).catch(() => undefined);
}
