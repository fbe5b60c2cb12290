import { codeOf, NO_PRIVILEGE } from './drivers/driver.ts';
import type { Session, Sessions } from './statements/session.ts';
import { sql } from './statements/sql.ts';

/** Servers take turns at changing the schema, the triggers and the publication. */
export const TAKE_INSTALL_LOCK = `select pg_advisory_xact_lock(hashtextextended('live_template', 0))`;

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
];

async function storedVersion(session: Session): Promise<number> {
  const found = await session.query(
    sql`select from pg_tables where schemaname = 'live_template' and tablename = 'version'`,
  );
  const [row] = found.length
    ? await session.query<{ version: number }>(sql`select version from live_template.version`)
    : [];
  const version = row?.version ?? 0;
  if (version > MIGRATIONS.length) {
    throw new Error(
      `The schema live_template has version ${version}, and this release knows up to ${MIGRATIONS.length}. Upgrade live-template-kit.`,
    );
  }
  return version;
}

async function migrateWith(session: Session): Promise<void> {
  if ((await storedVersion(session)) === MIGRATIONS.length) return;
  await session.transaction(async () => {
    await session.wire.script(`set transaction isolation level read committed; ${TAKE_INSTALL_LOCK}`);
    const version = await storedVersion(session);
    // `if not exists` would ask for the right to create one even where an admin has made it.
    const schemas = await session.query(sql`select from pg_namespace where nspname = 'live_template'`);
    if (!schemas.length) await session.wire.script('create schema live_template');
    for (const migration of MIGRATIONS.slice(version)) await session.wire.script(migration);
    // It has no key, and a publication of all tables would refuse to update it.
    await session.wire.script('alter table live_template.version replica identity full');
    await session.query(sql`update live_template.version set version = ${MIGRATIONS.length}`);
  });
}

/** Brings our own schema up to date. */
export function migrate(sessions: Sessions): Promise<void> {
  return sessions.use(async (session) => {
    try {
      await migrateWith(session);
    } catch (error) {
      if (codeOf(error) !== NO_PRIVILEGE) throw error;
      const [who] = await session.query<{ role: string }>(sql`select quote_ident(current_user) as role`);
      throw new Error(
        `The role ${who!.role} may not set up the schema live_template (${(error as Error).message}). As an admin, run: ` +
          `create schema live_template authorization ${who!.role}. If it exists, grant ${who!.role} the role that owns it.`,
        { cause: error },
      );
    }
  });
}
