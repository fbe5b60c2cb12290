import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { expect, it, onTestFinished } from 'vitest';
import { serve } from '../support/channels.js';
import { open, useDatabase, usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';

const database = useDatabase('wal', usePostgres());
const WAL = { feed: 'wal' };
const TABLE = 'create table t (n int primary key);';
const PARTITIONED = `create table t (n int primary key) partition by hash (n);
  ${Array.from({ length: 24 }, (_, n) => `create table t${n} partition of t for values with (modulus 24, remainder ${n});`).join('')}`;

const watch = (db) =>
  serve({ test: channel({ queries: () => ({ rows: db.live(sql`select n from t order by n`) }) }) }).join(
    'test',
  );

/** Each table that is published or has another replica identity than the default, as in `t: full in live_template`. */
async function changedTables(url) {
  const rows = await psql(
    url,
    `select concat(relname, ':', case relreplident when 'f' then ' full' when 'n' then ' nothing' when 'i' then ' index' end,
      (select ' in ' || string_agg(pubname, ', ' order by pubname) from pg_publication_tables where schemaname = 'public' and tablename = relname)) as line
    from pg_class where relnamespace = 'public'::regnamespace and relkind in ('r', 'p') order by relname`,
  );
  return rows.map(({ line }) => line).filter((line) => !line.endsWith(':'));
}

async function begin(url, statement) {
  const client = new pg.Client(url);
  await client.connect();
  onTestFinished(() => client.end());
  await client.query(`begin; ${statement}`);
  return client;
}

it('removing the last listener of a table puts it back as it was', async () => {
  const { db, url, write, log } = await database(`${PARTITIONED}
    create table keyless (n int); create table "It's" (n int not null unique); alter table "It's" replica identity using index "It's_n_key";
    create table whole (n int); alter table whole replica identity full; create table bare (n int); alter table bare replica identity nothing;
    create table dropped (n int)`);
  const before = await changedTables(url);
  await db.onChange('all', { table: ['t', 'keyless', `"It's"`, 'whole', 'bare', 'dropped'] }, () => {});
  await db.onChange('one', { table: 'keyless' }, () => {}).then(({ stop }) => stop());
  expect(await changedTables(url)).toContain('t23: full');
  await write('drop table dropped; alter table t rename to renamed');
  await db.removeListener('all');
  expect(await changedTables(url)).toEqual(before.toSpliced(2, 0, 'keyless: full in live_template'));
  await db.close();
  await (await open(url)).db.removeListener('one');
  expect([await changedTables(url), log]).toEqual([before, []]);
  await write('update keyless set n = 1');
});

it('a table stays published until the last server that reads it has closed', async () => {
  const { db, url, write } = await database(TABLE);
  const other = await open(url, WAL);
  await db.onChange('brief', { table: 't' }, () => {});
  await watch(db);
  const visitor = await watch(other.db);
  await db.removeListener('brief');
  await db.close();
  expect(await changedTables(url)).toEqual(['t: full in live_template']);
  await write('insert into t values (1)');
  await visitor.expectState({ rows: [{ n: 1 }] });
  await other.db.close();
  expect([await changedTables(url), await write('table live_template.listeners')]).toEqual([[], []]);
});

it('what an administrator published stays, and so does an identity that others now need', async () => {
  const { db, url, write } = await database(
    `${TABLE} create table keyless (n int); create table again (n int primary key); create table shared (n int primary key);
    create publication theirs for table t, keyless`,
    { publication: 'theirs' },
  );
  await db.onChange('all', { table: ['t', 'keyless', 'again', 'shared'] }, () => {});
  await write(`alter publication theirs drop table again; alter publication theirs add table again;
    create publication later for table shared`);
  await db.removeListener('all');
  expect(await changedTables(url)).toEqual([
    'again: in theirs',
    'keyless: full in theirs',
    'shared: full in later',
    't: in theirs',
  ]);
});

it('a server that may not set up changes no table', async () => {
  const { db, url } = await database(TABLE);
  await db.onChange('kept', { table: 't' }, () => {});
  await db.close();
  const limited = (await open(url, { ...WAL, setup: false })).db;
  await limited.removeListener('kept');
  await limited.close();
  expect(await changedTables(url)).toEqual(['t: full in live_template']);
});

it('no statement queues behind us while a long transaction holds a table', async () => {
  const { db, url } = await database(PARTITIONED);
  /** Fails if we queue for a lock on the table for even a millisecond. */
  async function writeDuring(work) {
    const writer = await begin(url, 'set lock_timeout = 1; commit');
    let isDone = false;
    const done = work().finally(() => (isDone = true));
    while (!isDone) await writer.query('update t set n = n');
    return done;
  }

  const long = await begin(url, 'insert into t select generate_series(1, 200)');
  const visitor = await writeDuring(() => watch(db));
  expect([visitor.state.rows, await changedTables(url)]).toEqual([[], []]);
  await long.query('commit');
  await expect.poll(() => visitor.state.rows.length).toBe(200);
  await db.close();

  const next = (await open(url, WAL)).db;
  await next.onChange('brief', { table: 't' }, () => {});
  await long.query('begin; select from t');
  await writeDuring(() => next.removeListener('brief'));
  expect(await changedTables(url)).toContain('t: full');
  await long.query('commit');
  await expect.poll(() => changedTables(url)).toEqual([]);
});
