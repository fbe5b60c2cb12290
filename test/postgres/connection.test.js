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
import { cli, folderWith } from '../support/process.js';
import { startProxy } from '../support/proxy.js';
import { deferred, join, start, when } from '../support/wire.js';

const postgres = usePostgres();
const TRIGGERS = `select count(*)::int from pg_trigger where tgname like 'live_template%'`;

async function withTable() {
  const url = await postgres.newDatabase();
  await psql(url, 'create table t (n int primary key)');
  return url;
}

async function watch(db) {
  const server = await start({
    test: channel({
      queries: () => ({ rows: db.live(sql`select n from t order by n`) }),
      events: { add: ({ n }) => db.query(sql`insert into t values (${n})`) },
    }),
  });
  const live = await join(server.url, 'test');
  return { ...server, live, shown: () => expect.poll(() => live.state.rows?.map(({ n }) => n)) };
}

describe.each(['triggers', 'wal'])('with %s, a live query catches up', (feed) => {
  const options = { feed };

  it('after its connections were killed', async () => {
    const { db, write } = await open(await withTable(), options);
    const { shown } = await watch(db);
    await write(
      `select pg_terminate_backend(pid) from pg_stat_activity where application_name = 'live-template' and datname = current_database(); insert into t values (1)`,
    );
    await shown().toEqual([1]);
    await write('insert into t values (2)');
    await shown().toEqual([1, 2]);
  });

  it('after its connections went silent', async () => {
    const url = await withTable();
    const proxy = await startProxy(postgres.port);
    onTestFinished(() => proxy.close());
    const { db, log } = await open(url.replace(postgres.port, proxy.port), { heartbeatMs: 500, ...options });
    const { shown } = await watch(db);
    proxy.swallow();
    await psql(url, 'insert into t values (1)');
    await shown().toEqual([1]);
    expect(log[0]).toContain('went silent');
    await psql(url, 'insert into t values (2)');
    await shown().toEqual([1, 2]);
  });

  it('after Postgres restarted. Meanwhile rows stay, events fail clearly, and the health route says so', async () => {
    const { db, write } = await open(await withTable(), options);
    const { live, shown, url, health } = await watch(db);
    await live.pushEvent('add', { n: 1 });
    await postgres.stop();
    try {
      await when(live, ({ error }) => error?.code === 'unavailable');
      await expect(live.pushEvent('add', { n: 9 })).rejects.toMatchObject({ code: 'unavailable' });
      expect(live.state.rows).toEqual([{ n: 1 }]);
      expect([(await fetch(`${url}/health`)).status, await health()]).toMatchObject([
        503,
        { unreachable: ['Postgres'] },
      ]);
    } finally {
      await postgres.start();
    }
    await write('insert into t values (2)');
    await shown().toEqual([1, 2]);
    await when(live, ({ error }) => !error);
    await expect.poll(health).toMatchObject({ status: 'ok' });
  });

  it('with a table that a long transaction holds', async () => {
    const url = await withTable();
    const other = new pg.Client(url);
    await other.connect();
    await other.query('begin; insert into t values (1)');
    const { shown, live } = await watch((await open(url, options)).db);
    await live.pushEvent('add', { n: 2 });
    expect(live.state.rows).toEqual([{ n: 2 }]);
    await other.query('commit');
    await other.end();
    await shown().toEqual([1, 2]);
  });
});

describe('triggers', () => {
  it('let any role write, fire for replica sessions, and go with one call', async () => {
    const { db, write } = await open(await withTable());
    const { shown, server } = await watch(db);
    await write('create role clerk; grant insert on t to clerk; set role clerk; insert into t values (1)');
    await write('set session_replication_role = replica; insert into t values (2)');
    await shown().toEqual([1, 2]);
    await write('drop trigger live_template_signal on t; insert into t values (3)');
    await shown().toEqual([1, 2, 3]);
    await write(
      'alter table t disable trigger all; insert into t values (4); alter table t enable trigger all',
    );
    await shown().toEqual([1, 2, 3, 4]);
    expect(await write(TRIGGERS)).toEqual([{ count: 1 }]);
    await server.close();
    await db.removeTriggers();
    expect(await write(TRIGGERS)).toEqual([{ count: 0 }]);
  });

  it('name the missing privilege, and work once the remedy is run', async () => {
    const url = await withTable();
    await psql(url, 'create role app login; grant select on t to app');
    const asApp = url.replace('postgres@', 'app@');
    const { message } = await connect(asApp).catch((error) => error);
    await psql(url, /run: (.*?)\. If/.exec(message)[1]);
    const { db, log } = await open(asApp);
    const { live, shown } = await watch(db);
    await when(live, ({ error }) => error);
    await psql(url, /run: (.*)/.exec(log[0])[1]);
    await shown().toEqual([]);
    await psql(url, 'insert into t values (1)');
    await shown().toEqual([1]);
  });
});

describe('connect', () => {
  it('says what to do about a database that is not up, and can wait for it', async () => {
    const url = postgres.url().replace('@', ':secret@');
    await postgres.stop();
    const waiting = open(url, { waitMs: 30_000 });
    const { message } = await connect(url).catch((error) => error);
    await postgres.start();
    expect(message).toMatch(/is not up.*waitMs/);
    expect(message).not.toContain('secret');
    expect(await (await waiting).db.query(sql`select 1 as n`)).toEqual([{ n: 1 }]);
  });

  it('names a bad target, option, user or database', async () => {
    for (const target of [undefined, '', 'mysql://localhost/x', ' postgres://x'])
      await expect(connect(target)).rejects.toThrow('URL or a folder');
    await expect(connect(postgres.url(), { pool: 1 })).rejects.toThrow('no option "pool"');
    await expect(connect(postgres.url('absent'))).rejects.toThrow(/does not exist.*Check the URL/);
    await expect(connect(postgres.url('postgres', 'absent'))).rejects.toThrow(
      /does not exist.*Check the URL/,
    );
    await expect(connect(folderWith({ 'notes.txt': 'mine' }))).rejects.toThrow('holds other files');
  });

  it('says so when its pool is too small', async () => {
    const { db, log } = await open(postgres.url(), { poolSize: 1 });
    const refused = deferred();
    const holding = db.transaction(() => refused.promise);
    await db.query(sql`select 1`).catch(refused.resolve);
    expect([(await holding).message, log]).toEqual([
      expect.stringContaining('is busy'),
      [expect.stringContaining('Raise poolSize')],
    ]);
  });

  it('refuses a schema that is newer than it knows', async () => {
    const { url, write } = await open(await postgres.newDatabase());
    await write('update live_template.version set version = 99');
    await expect(connect(url)).rejects.toThrow(/version 99.*Upgrade/);
  });

  const pgbouncer = onPath('pgbouncer');
  it.skipIf(!pgbouncer)(
    'refuses a transaction pooler, and takes one in session mode (needs pgbouncer)',
    async () => {
      const port = await freePort();
      const target = `host=127.0.0.1 port=${postgres.port} dbname=postgres user=postgres`;
      const folder = folderWith();
      chmodSync(folder, 0o755);
      writeFileSync(
        joinPath(folder, 'ini'),
        `[databases]\nsession = ${target} pool_mode=session\ntransaction = ${target} pool_mode=transaction\n` +
          `[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = ${port}\nauth_type = any\nunix_socket_dir =\n`,
      );
      const child = spawn(pgbouncer, ['ini'], { cwd: folder, ...NOBODY });
      onTestFinished(() => child.kill('SIGKILL'));
      await printed(child, /process up/);
      await expect(connect(`postgres://postgres@127.0.0.1:${port}/transaction`)).rejects.toThrow(
        /transaction pooler.*direct URL/,
      );
      const { db } = await open(`postgres://postgres@127.0.0.1:${port}/session`);
      expect(await db.query(sql`select 1 as n`)).toEqual([{ n: 1 }]);
    },
  );

  it('refuses a second process on a PGlite folder, and opens it again after kill -9 with every answered event', async () => {
    const cwd = folderWith({
      'channels.ts': `import { channel } from 'live-template-kit/server';
        import { connect } from 'live-template-kit/postgres';
        const db = await connect('./data');
        export default { test: channel({ persist: db, shared: () => ({ seen: [] }), events: { add: ({ n }, { shared }) => shared.seen.push(n) } }) };`,
    });
    const first = cli(['serve', 'channels.ts'], { cwd });
    const origin = await first.ready;
    expect((await cli(['serve', 'channels.ts'], { cwd }).exited).output).toMatch(
      /already open.*Stop the other/,
    );

    const live = await join(`${origin}/live_state`, 'test');
    const numbers = Array.from({ length: 400 }, (_, n) => n);
    const answered = [];
    for (const n of numbers) {
      const answer = live.pushEvent('add', { n }).then(
        () => answered.push(n),
        () => {},
      );
      if (n < 200) await answer;
    }
    first.child.kill('SIGKILL');
    await first.exited;
    const before = [...answered];
    await cli(['serve', 'channels.ts', '--port', new URL(origin).port], { cwd }).ready;
    await when(live, ({ pending }) => !pending);
    expect(before.length).toBeGreaterThanOrEqual(200);
    expect([answered, live.state.seen]).toEqual([numbers, numbers]);
  }, 120_000);
});
