import { connect, sql, type Database } from 'live-template-kit/postgres';

const SETUP = sql`
  create table companies (
    id int primary key generated always as identity,
    name text not null,
    email text not null,
    city text not null,
    starred boolean not null default false
  );
  insert into companies (name, email, city) values
    ('Acorn Bakery', 'orders@acorn.example', 'Lyon'),
    ('Blue Kite Studio', 'hello@bluekite.example', 'Oslo'),
    ('Cedar Cycles', 'shop@cedar.example', 'Austin')`;

const LATER_COLUMNS = sql`
  alter table companies
    add column if not exists employees int,
    add column if not exists contacts jsonb not null default '[]'`;

export let db: Database;
let opening: Promise<void> | undefined;

async function open(): Promise<void> {
  db ??= await connect(process.env.DATABASE_URL || '.data/crm');
  await db.transaction(async () => {
    // Servers that start together take turns.
    await db.query(sql`select pg_advisory_xact_lock(1)`);
    const [{ found }] = await db.query(sql`select to_regclass('companies') as found`);
    if (!found) await db.query(SETUP);
    await db.query(LATER_COLUMNS);
  });
}

/** PGlite takes seconds to start, so that waits until someone opens this example. */
export function openOnce(): Promise<void> {
  return (opening ??= open().catch((error) => {
    opening = undefined;
    throw error;
  }));
}
