import { connect, sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { serve } from '../support/channels.js';
import { open, useDatabase, usePostgres, versionOf } from '../support/database.js';
import { psql, startPostgres } from '../support/postgres-server.js';

const postgres = usePostgres({ max_replication_slots: 3, max_wal_senders: 3 });
const database = useDatabase('wal', postgres);
const WAL = { feed: 'wal' };
const TABLE = 'create table t (n int primary key);';

const watch = (db) =>
  serve({ test: channel({ queries: () => ({ rows: db.live(sql`select n from t order by n`) }) }) }).join(
    'test',
  );
const slots = () =>
  psql(postgres.url(), 'select temporary from pg_replication_slots order by temporary').then((rows) =>
    rows.map(({ temporary }) => (temporary ? 'temporary' : 'durable')),
  );
const remedyIn = (message) => /run: (.*)/i.exec(message)[1];

describe('the log feed', () => {
  it('puts no trigger on a table, and keeps a slot only for a durable listener', async () => {
    const { db, url, write } = await database(TABLE);
    await watch(db);
    await db.onChange('kept', { table: 't' }, () => {});
    expect(await write('select tgname from pg_trigger where not tgisinternal')).toEqual([]);
    for (let kills = 0; kills < 3; kills++) {
      await expect.poll(() => write('select count(*)::int from pg_stat_replication')).toEqual([{ count: 2 }]);
      await write('select pg_terminate_backend(pid, 5000) from pg_stat_replication');
    }
    await expect.poll(slots).toEqual(['durable', 'temporary']);
    await db.close();
    await expect.poll(slots).toEqual(['durable']);

    const other = (await open(url)).db;
    await expect(other.onChange('kept', { table: 't' }, () => {})).rejects.toThrow(
      /other feed.*removeListener/,
    );
    await other.removeListener('kept');
    expect(await slots()).toEqual([]);
  });

  it('moves its slots on while the watched tables are quiet', async () => {
    const { db, write } = await database(TABLE);
    onTestFinished(() => db.removeListener('quiet'));
    await db.onChange('quiet', { table: 't' }, () => {});
    await write('create table other as select generate_series(1, 50000)');
    const [{ lsn }] = await write('select pg_current_wal_flush_lsn() as lsn');
    await expect
      .poll(() =>
        write('select count(*)::int from pg_replication_slots where confirmed_flush_lsn >= $1', [lsn]),
      )
      .toEqual([{ count: 2 }]);
  });

  it('adopts a publication, and refuses one that leaves changes out', async () => {
    const { db, url, write } = await database(
      `${TABLE} create publication "Mine's" for all tables; create publication inserts with (publish = 'insert'); create publication some_rows for table t where (n > 5)`,
      { publication: "Mine's" },
    );
    const visitor = await watch(db);
    await write('insert into t values (1)');
    await visitor.expectState({ rows: [{ n: 1 }] });
    expect(await write(`select from pg_publication where pubname = 'live_template'`)).toEqual([]);
    await expect(connect(url, { ...WAL, publication: 'inserts' })).rejects.toThrow('leaves some changes out');
    const narrowed = await open(url, { ...WAL, publication: 'some_rows' });
    await watch(narrowed.db);
    expect(narrowed.log.join()).toContain('only some rows or columns');
  });

  it('does not publish a table whose updates would then fail', async () => {
    const { db, write, log } = await database('create table t (n int); insert into t values (1)');
    const visitor = await watch(db);
    expect([visitor.state, log]).toEqual([
      {},
      [expect.stringContaining('would make its updates and deletes fail')],
    ]);
    await write('update t set n = 2');
    await write(remedyIn(log[0]));
    await visitor.expectState({ rows: [{ n: 2 }] });
  });

  it('refuses a listener on a table with a virtual column, whose updates would then fail', async ({
    skip,
  }) => {
    const { db, write } = await database();
    skip((await versionOf(db)) < 18);
    await write('create table v (n int primary key, m int generated always as (n) virtual)');
    await expect(db.onChange('virtual', { table: 'v' }, () => {})).rejects.toThrow(
      'would make its updates and deletes fail',
    );
    await write('update v set n = 2');
    expect(await slots()).not.toContain('durable');
  });

  it('names each missing privilege with a remedy that works', async () => {
    const url = await postgres.newDatabase();
    await psql(
      url,
      `${TABLE} create role app login; grant select on t to app; create schema live_template authorization app`,
    );
    const asApp = url.replace('postgres@', 'app@');
    for (const cause of ['may not read the log', 'may not create a publication']) {
      const { message } = await connect(asApp, WAL).catch((error) => error);
      expect(message).toContain(cause);
      await psql(url, remedyIn(message));
    }
    const { db, log } = await open(asApp, WAL);
    const visitor = await watch(db);
    await psql(url, `${remedyIn(log[0])}; insert into t values (1)`);
    await visitor.expectState({ rows: [{ n: 1 }] });
  });

  it('does not start a listener anew whose slot is gone, or whose publication is another', async () => {
    const { db, url, write } = await database(TABLE);
    onTestFinished(() => db.removeListener('lost'));
    const add = (one) => one.onChange('lost', { table: 't' }, () => {});
    await (await add(db)).stop();
    await expect(add((await open(url, { ...WAL, publication: 'other' })).db)).rejects.toThrow(
      /in the publication "live_template".*removeListener/,
    );
    await expect
      .poll(() =>
        write(
          'select pg_drop_replication_slot(slot_name) from pg_replication_slots where not temporary',
        ).catch(String),
      )
      .toHaveLength(1);
    await expect(add(db)).rejects.toThrow(/lost its slot.*removeListener/);
  });

  it('closes while a slot waits for a long transaction, and leaves none', async () => {
    const { db, url } = await database(TABLE);
    const long = psql(url, 'create table other (); select pg_sleep(50)').catch(() => {});
    await expect
      .poll(() => psql(url, `select from pg_stat_activity where wait_event = 'PgSleep'`))
      .toHaveLength(1);
    const adding = db.onChange('waiting', { table: 't' }, () => {}).catch(() => 'failed');
    await expect.poll(slots).toContain('durable');
    await db.close();
    await expect.poll(slots).toEqual([]);
    await Promise.all([
      long,
      psql(url, `select pg_terminate_backend(pid) from pg_stat_activity where wait_event = 'PgSleep'`),
    ]);
    expect(await adding).toBe('failed');
  });

  it('logs a migration that makes a published table’s updates fail', async ({ skip }) => {
    const { db, write, log } = await database(TABLE);
    skip((await versionOf(db)) < 18);
    onTestFinished(() => db.removeListener('bound'));
    await db.onChange('bound', { table: 't' }, () => {});
    await write('alter table t add m int generated always as (n) virtual');
    await expect.poll(() => log.join()).toMatch(/fail because it is published.*drop table/);
  });

  it('says so when no slot is free', async () => {
    const { db, url, write } = await database(TABLE);
    await expect.poll(slots).toEqual(['temporary']);
    await write(`select pg_create_physical_replication_slot(name) from unnest(array['a', 'b']) name`);
    onTestFinished(() => write(`select pg_drop_replication_slot(name) from unnest(array['a', 'b']) name`));
    await expect(connect(url, WAL)).rejects.toThrow('Raise max_replication_slots');
    await expect(db.onChange('one-more', { table: 't' }, () => {})).rejects.toThrow(
      'Raise max_replication_slots',
    );
    expect(await write('table live_template.listeners')).toEqual([]);
  });

  it.each([
    [{ wal_level: 'replica' }, /wal_level is replica.*alter system/],
    [{ max_wal_senders: 0 }, /Raise max_wal_senders/],
  ])('says what to change on a server with %j', async (settings, message) => {
    const other = await startPostgres(settings);
    onTestFinished(() => other.remove());
    await expect(connect(other.url(), WAL)).rejects.toThrow(message);
  });

  it('is refused for an embedded database', async () => {
    await expect(connect('./unused', WAL)).rejects.toThrow('embedded database cannot');
  });
});

it('a commit that is in the log before it is visible reaches a query that starts in between', async () => {
  // A commit waits for a standby that never comes, until its wait is cancelled.
  const other = await startPostgres({ synchronous_standby_names: 'absent', synchronous_commit: 'local' });
  onTestFinished(() => other.remove());
  await psql(other.url(), TABLE);
  const { db, write } = await open(other.url(), WAL);
  await (await watch(db)).leave();
  const waiting = write('set synchronous_commit = on; insert into t values (1)');
  const STUCK = `from pg_stat_activity where wait_event = 'SyncRep'`;
  await expect.poll(() => write(`select ${STUCK}`)).toHaveLength(1);
  const [{ lsn }] = await write('select pg_current_wal_flush_lsn() as lsn');
  await expect
    .poll(() => write('select from pg_replication_slots where confirmed_flush_lsn >= $1', [lsn]))
    .toHaveLength(1);
  const visitor = await watch(db);
  expect(visitor.state.rows).toEqual([]);
  await Promise.all([write(`select pg_cancel_backend(pid) ${STUCK}`), waiting]);
  await visitor.expectState({ rows: [{ n: 1 }] });
});
