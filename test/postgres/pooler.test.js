import { spawn } from 'node:child_process';
import { chmodSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { connect, sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { onPath } from '../../scripts/browsers.js';
import { open, usePostgres } from '../support/database.js';
import { freePort, NOBODY, printed, psql } from '../support/postgres-server.js';
import { folderWith } from '../support/process.js';
import { join, start } from '../support/wire.js';

const postgres = usePostgres();
const pgbouncer = onPath('pgbouncer');

/** A new database behind PgBouncer. With one backend, every client meets what any other has left on it. */
async function behindPooler({ backends = 1, settings = '' } = {}) {
  const listenUrl = await postgres.newDatabase();
  const port = await freePort();
  const target = `host=127.0.0.1 port=${postgres.port} dbname=${listenUrl.split('/').at(-1)} user=postgres`;
  const folder = folderWith();
  chmodSync(folder, 0o755);
  writeFileSync(
    joinPath(folder, 'ini'),
    `[databases]
session = ${target} pool_mode=session
statement = ${target} pool_mode=statement
transaction = ${target} pool_mode=transaction pool_size=${backends}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
auth_type = any
unix_socket_dir =
${settings}`,
  );
  const child = spawn(pgbouncer, ['ini'], { cwd: folder, ...NOBODY });
  onTestFinished(() => child.kill('SIGKILL'));
  await printed(child, /process up/);
  const urlOf = (mode) => `postgres://postgres@127.0.0.1:${port}/${mode}`;
  const url = urlOf('transaction');
  await Promise.all(Array.from({ length: backends }, () => psql(url, 'select pg_sleep(0.05)')));
  return { url, listenUrl, urlOf };
}

const BACKEND = `select current_user, array(select pg_listening_channels()) as channels,
  (select count(*) from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks,
  (select json_object_agg(name, setting order by name) from pg_settings where source <> 'default') as settings`;

const VALUES = sql`select timestamptz '2026-01-01 12:00+00' as at, (timestamptz '2026-01-01 23:30+00')::date as day,
  interval '1 day' as span, 'hi'::bytea as bytes`;
const EXPECTED = { at: '2026-01-01T12:00:00Z', day: '2026-01-01', span: 'P1D', bytes: '\\x6869' };

describe.skipIf(!pgbouncer)('a pooler (needs pgbouncer)', () => {
  it.each([{ backends: 1 }, { backends: 3 }, { backends: 3, settings: 'server_round_robin = 1' }])(
    'in transaction mode is refused for listening, and nothing is left on it: %o',
    async (options) => {
      const { url } = await behindPooler(options);
      const before = await psql(url, BACKEND);
      await expect(connect(url)).rejects.toThrow(/transaction pooler.*direct URL.*listenUrl/);
      await expect(connect(url, { listenUrl: url })).rejects.toThrow(
        /^listenUrl leads through a transaction pooler/,
      );
      for (let n = 0; n < options.backends; n++) expect(await psql(url, BACKEND)).toEqual(before);
    },
  );

  it('in session mode needs no listenUrl, and other mistakes are named', async () => {
    const { url, urlOf, listenUrl } = await behindPooler();
    const { db } = await open(urlOf('session'));
    expect(await db.query(VALUES)).toEqual([EXPECTED]);
    await expect(connect(urlOf('statement'), { listenUrl })).rejects.toThrow('transaction mode');
    await expect(connect(url, { listenUrl: postgres.url() })).rejects.toThrow(/listenUrl.*another one/);
    await expect(connect(postgres.url('absent'), { listenUrl: urlOf('session') })).rejects.toThrow(
      `:${postgres.port}: database`,
    );
    await expect(connect(url, { listenUrl: postgres.url('absent') })).rejects.toThrow(
      `:${postgres.port}: database`,
    );
    await expect(connect(url, { listenUrl, timeZone: 'IST' })).rejects.toThrow('"IST" is not known');
  });

  it('runs statements as a direct connection does, also those that allow no transaction', async () => {
    const { url, listenUrl } = await behindPooler();
    const { db, write } = await open(url, { listenUrl, timeZone: 'Asia/Tokyo' });
    const inTokyo = [{ ...EXPECTED, day: '2026-01-02' }];
    expect(await db.query(VALUES)).toEqual(inTokyo);
    expect(await db.query(sql`${VALUES} where ${true}`)).toEqual(inTokyo);
    expect(await db.transaction((tx) => tx.query(VALUES))).toEqual(inTokyo);
    await db.query(sql`create table t (n int unique deferrable initially deferred);
      create procedure add(n int) language plpgsql as $$ begin insert into t values (n); commit; end $$`);
    await db.query(sql`vacuum t`);
    await db.query(sql`create index concurrently on t (n)`);
    await db.query(sql`call add(1)`);
    await db.query(sql`call add(${2})`);
    await expect(db.query(sql`insert into t values (${2})`)).rejects.toThrow('duplicate key');
    await expect(db.query(sql`insert into t values (3); commit; vacuum t; select`)).rejects.toThrow(
      'VACUUM cannot',
    );
    await expect(db.query(sql`begin; insert into t values (4)`)).rejects.toThrow('db.transaction');
    expect(await db.query(sql`-- nothing`)).toEqual([]);
    expect(await write('select array_agg(n order by n) as all from t')).toEqual([{ all: [1, 2, 3] }]);
  });

  it.each([
    ['triggers', 1],
    ['wal', 1],
    ['triggers', 3],
  ])(
    'carries live queries, db.as, rooms and listeners with %s on %i backends, unseen by others',
    async (feed, backends) => {
      const { url, listenUrl } = await behindPooler({ backends, settings: 'server_round_robin = 1' });
      const role = `member_${feed}_${backends}`;
      await psql(
        listenUrl,
        `create table notes (id serial primary key, owner text, span interval default '1 day');
      create role ${role}; grant all on notes, notes_id_seq to ${role}; alter table notes enable row level security;
      create policy own on notes using (owner = current_setting('app.user'))`,
      );
      const neighbour = new pg.Client(url).on('error', () => {});
      await neighbour.connect();
      const onEach = async (statement) => {
        const results = [];
        for (let n = 0; n < backends; n++) results.push((await neighbour.query(statement)).rows);
        return results;
      };
      await onEach(
        `set bytea_output = 'escape'; set work_mem = '5MB'; set idle_in_transaction_session_timeout = '1h'`,
      );
      const before = await onEach(BACKEND);

      const { db, log } = await open(url, { listenUrl, feed });
      const heard = [];
      await db.onChange(
        'audit',
        { table: 'notes' },
        (changes) => void heard.push(...changes.map(({ record }) => record)),
      );
      const as = (user) => db.as({ role, settings: { 'app.user': user } });
      const server = await start({
        test: channel({
          persist: db,
          shared: () => ({ seen: [] }),
          queries: () => ({
            notes: as('ada').live(sql`select owner, span from notes`),
            values: db.liveOne(VALUES),
          }),
          events: {
            async add({ user }, { shared }) {
              await as(user).query(sql`insert into notes (owner) values (${user})`);
              await db.query(sql`set local intervalstyle = 'postgres'; set local "app.user" = 'left'`);
              shared.seen.push(...(await db.query(sql`${VALUES}, current_setting('app.user') as who`)));
            },
          },
        }),
      });
      const live = await join(server.url, 'test');
      await Promise.all(['ada', 'bo'].map((user) => live.pushEvent('add', { user })));
      const seen = { ...EXPECTED, who: '' };
      expect(live.state).toEqual({
        seen: [seen, seen],
        notes: [{ owner: 'ada', span: 'P1D' }],
        values: EXPECTED,
      });
      await psql(listenUrl, `insert into notes (owner) values ('ada')`);
      await expect.poll(() => live.state.notes).toHaveLength(2);
      await expect
        .poll(() => heard)
        .toEqual(['ada', 'bo', 'ada'].map((owner, n) => ({ id: n + 1, owner, span: 'P1D' })));
      expect([await onEach(BACKEND), log]).toEqual([before, []]);
      await db.removeListener('audit');
    },
  );
});
