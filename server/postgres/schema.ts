import { forShell } from '../common/shell.ts';
import { codeOf, NO_PRIVILEGE } from './drivers/driver.ts';
import type { Session, Sessions } from './statements/session.ts';
import { raw, sql } from './statements/sql.ts';

/** Servers take turns at changing the schema, the triggers and the publication. */
export const TAKE_INSTALL_LOCK = `select pg_advisory_xact_lock(hashtextextended('live_template', 0))`;

/**
 * It runs as its owner, since the application's roles have no rights on our tables. A row is kept as Postgres's own
 * text, with its columns at that moment, so that it is decoded as a query's result is, even after a migration.
 * It is part of version 3, so a change to it needs a new migration.
 */
export const LOG_FUNCTION = `create or replace function live_template.log() returns trigger language plpgsql
  security definer set search_path = pg_catalog, pg_temp set timezone = 'UTC' set datestyle = 'ISO'
  set intervalstyle = 'iso_8601' set bytea_output = 'hex' set extra_float_digits = '1' as $$
  declare
    root regclass := coalesce(pg_partition_root(tg_relid), tg_relid::regclass);
    unwanted boolean := (select bool_and(coalesce(expires_at < now(), false)) from live_template.listeners
      where feed = 'triggers' and root = any (tables));
  begin
    -- No listener names the table. One may know it by an old id, or be newer than this transaction's snapshot.
    if unwanted is null then
      unwanted := not exists (select from live_template.listeners where feed = 'triggers' and (expires_at < now()) is not true)
        and (current_setting('transaction_isolation') = 'read committed' or not exists (select from live_template.log_head));
    end if;
    if unwanted then
      return null;
    end if;
    insert into live_template.commits (txid) values (pg_current_xact_id()) on conflict do nothing;
    if found and pg_notification_queue_usage() < 0.5 then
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

/** Version n is the result of the first n. A released one never changes. */
export const MIGRATIONS = [
  `create table live_template.version (version int not null);
  insert into live_template.version values (0);

  -- JSON is kept as text, since jsonb refuses a NUL character and reorders keys.
  create table live_template.rooms (
    topic text primary key,
    version bigint not null,
    snapshot text not null,
    snapshot_version bigint not null,
    log_bytes bigint not null default 0
  );
  create table live_template.room_patches (
    topic text references live_template.rooms on delete cascade,
    version bigint,
    patch text not null,
    primary key (topic, version)
  );
  create table live_template.room_senders (
    topic text references live_template.rooms on delete cascade,
    sender text,
    progress text not null,
    expires_at timestamptz not null,
    primary key (topic, sender)
  );`,

  `create table live_template.listeners (
    name text primary key,
    feed text not null,
    tables regclass[] not null,
    position bigint not null,
    expires_at timestamptz,
    publication text
  );
  create table live_template.set_aside (
    listener text references live_template.listeners on delete cascade,
    id text,
    changes text not null,
    error text not null,
    at timestamptz not null default clock_timestamp(),
    primary key (listener, id)
  );

  -- The trigger feed's log. The key of log_head lets it be updated under a publication of all tables.
  create table live_template.log_head (id boolean primary key default true check (id), position bigint not null);
  insert into live_template.log_head (position) values (0);
  create table live_template.commits (txid xid8 primary key, position bigint unique);
  create table live_template.changes (
    txid xid8,
    seq bigint generated always as identity,
    relation regclass not null,
    name text not null,
    type text not null,
    columns text not null,
    record text,
    old text,
    at timestamptz not null default clock_timestamp(),
    primary key (txid, seq)
  );`,

  `${LOG_FUNCTION};
  grant execute on function live_template.log to public;`,
];

const LATEST = MIGRATIONS.length;

const hasTable = (name: string): string =>
  `exists (select from pg_tables where schemaname = 'live_template' and tablename = '${name}')`;

/** A restore of the schema alone leaves no row. Since version 3, the column's default also holds the version. */
const STORED_VERSION = `coalesce(
      (select max(version) from live_template.version),
      (select pg_get_expr(adbin, adrelid)::int from pg_attrdef where adrelid = 'live_template.version'::regclass),
      (select case when ${hasTable('listeners')} then 2 else 1 end))`;

const RESTORE_ROWS = `insert into live_template.version select ${LATEST} where not exists (select from live_template.version);
  insert into live_template.log_head (position) select coalesce(max(position), 0) from (
    select position from live_template.commits union all select position from live_template.listeners
  ) used on conflict do nothing;`;

/** A subscriber stops at the first row of a table that it lacks. Version 2 is the last that added tables. */
const PROTECT_SUBSCRIBERS = `if known < 2 and exists (select from pg_publication where puballtables) and exists (
    select from pg_replication_slots where database = current_database() and plugin = 'pgoutput' and slot_name !~ '^live_template_'
  ) then
    raise 'The publication % has all tables, so those of live_template would stop a subscriber that lacks them. Create them on each subscriber, as docs/postgres-setup.md shows. Then run here what this prints: npx live-template sql --subscribers-ready --role YOUR_ROLE',
      (select string_agg(quote_ident(pubname), ', ') from pg_publication where puballtables);
  end if;`;

/** One statement that takes the schema from any version, or none, to the latest. */
export const migrationScript = ({ subscribersReady = false } = {}): string => `do $migrate$
declare
  known int := 0;
begin
  ${TAKE_INSTALL_LOCK.replace('select', 'perform')};
  if ${hasTable('version')} then
    known := ${STORED_VERSION};
  end if;
  if known > ${LATEST} then
    raise 'The schema live_template has version %, and this release knows up to ${LATEST}. Upgrade live-template-kit.', known;
  end if;
  ${subscribersReady ? '' : PROTECT_SUBSCRIBERS}
  -- "if not exists" would ask for the right to create one even where an admin has made it.
  if not exists (select from pg_namespace where nspname = 'live_template') then
    create schema live_template;
  end if;
${MIGRATIONS.map((migration, index) => `\n  if known < ${index + 1} then\n  ${migration}\n  end if;\n`).join('')}
  if known < ${LATEST} then
    -- It has no key, and a publication of all tables would refuse to update it.
    alter table live_template.version replica identity full, alter version set default ${LATEST};
    update live_template.version set version = default;
  end if;
  ${RESTORE_ROWS}
end $migrate$`;

async function storedVersion(session: Session): Promise<number> {
  if (!(await session.query(raw(`select where ${hasTable('version')}`))).length) return 0;
  const [row] = await session.query<{ version: number }>(raw(`select ${STORED_VERSION} as version`));
  return row!.version;
}

/** Brings our own schema up to date. Under `setup: false` it only checks it. */
export async function migrate(sessions: Sessions): Promise<void> {
  const [who] = await sessions.query<{ role: string; name: string }>(
    sql`select quote_ident(current_user) as role, current_user as name`,
  );
  const { role, name } = who!;
  const remedy = `run what this prints: npx live-template sql --role ${forShell(name)}`;
  try {
    const version = await sessions.committed(storedVersion);
    if (version > LATEST)
      throw new Error(
        `The schema live_template has version ${version}, and this release knows up to ${LATEST}. Upgrade live-template-kit.`,
      );
    if (version < LATEST && !sessions.maySetUp)
      throw new Error(
        `The schema live_template ${version ? `has version ${version}, and this release needs ${LATEST}` : 'is not set up'}. With setup: false, an administrator must ${remedy}`,
      );
    await sessions.committed(async (session) => {
      if (version < LATEST) await session.wire.script(migrationScript());
      else if (!(await session.query(sql`select from live_template.version, live_template.log_head`)).length)
        await session.wire.script(`${TAKE_INSTALL_LOCK}; ${RESTORE_ROWS}`);
    });
  } catch (error) {
    if (codeOf(error) !== NO_PRIVILEGE) throw error;
    const ownIt = `run: create schema live_template authorization ${role}. If it exists, grant ${role} the role that owns it, or `;
    throw new Error(
      `The role ${role} may not ${sessions.maySetUp ? 'set up' : 'use'} the schema live_template (${(error as Error).message}). As an admin, ${sessions.maySetUp ? ownIt : ''}${remedy}`,
      { cause: error },
    );
  }
}
