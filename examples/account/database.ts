import { connect, sql, type Database } from 'live-template-kit/postgres';
import type { User } from './users.ts';

// A policy binds neither a superuser nor the table's owner, so visitors get a role that is neither.
const CREATE_ROLE = sql`create role account_user; grant account_user to current_user`;

// A setting that is not set reads as '' on a connection that has had it. nullif makes that nobody.
const CREATE_TABLE = sql`
  create table notes (
    id bigint primary key generated always as identity,
    owner text not null default nullif(current_setting('app.user_id', true), ''),
    text text not null
  );
  create index on notes (owner);
  alter table notes enable row level security;
  create policy own_notes on notes using (owner = nullif(current_setting('app.user_id', true), ''));
  grant select, insert, delete on notes to account_user`;

let db: Database;
let opening: Promise<void> | undefined;

/** The database as this user may see and change it. `db` itself sees every row, so it stays in this file. */
export const databaseFor = (user: User) =>
  db.as({ role: 'account_user', settings: { 'app.user_id': user.id } });

async function open(): Promise<void> {
  db ??= await connect(process.env.DATABASE_URL || '.data/account');
  await db.transaction(async () => {
    // Servers that start together take turns.
    await db.query(sql`select pg_advisory_xact_lock(1)`);
    const [found] = await db.query(
      sql`select to_regrole('account_user') as role, to_regclass('notes') as notes`,
    );
    if (!found.role) await db.query(CREATE_ROLE);
    if (!found.notes) await db.query(CREATE_TABLE);
  });
}

/** PGlite takes seconds to start, so that waits until someone signs in. */
export function openOnce(): Promise<void> {
  return (opening ??= open().catch((error) => {
    opening = undefined;
    throw error;
  }));
}
