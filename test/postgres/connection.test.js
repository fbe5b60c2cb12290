import { execFileSync } from 'node:child_process';
import { chmodSync, chownSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { connect, sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { onPath } from '../../scripts/browsers.js';
import { KINDS, open, optionsFor, usePostgres } from '../support/database.js';
import { NOBODY, psql, startPostgres } from '../support/postgres-server.js';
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
    await expect(connect(postgres.url(), { setup: 'false' })).rejects.toThrow('true or false');
    await expect(connect(postgres.url(), { listenUrl: '' })).rejects.toThrow('listenUrl is the direct');
    await expect(connect(folderWith(), { listenUrl: postgres.url() })).rejects.toThrow(
      'listenUrl is the direct',
    );
    for (const timeZone of ['Mars/Olympus', '+02:00', 'UTC+2', 'IST', "UTC'", '', 2, null])
      await expect(connect(postgres.url(), { timeZone })).rejects.toThrow(/is not known.*timeZone/);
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

  it.each(KINDS)(
    'takes a time zone on %s, and still gives moments in UTC',
    async (kind) => {
      const target = kind === 'pglite' ? folderWith() : await postgres.newDatabase();
      const { db } = await open(target, { ...optionsFor(kind), timeZone: 'America/St_Johns' });
      await db.query(sql`create table t (id int primary key, at timestamptz[], day date)`);
      const heard = [];
      await db.onChange('zone', { table: 't' }, ([{ record }]) => void heard.push(record));
      // Before 1935, the zone's offset had seconds.
      const at = [
        '2026-01-01T01:00:00.000001Z',
        '1800-03-01T00:00:00Z',
        '0001-01-01T00:00:00Z',
        '290000-01-01T00:00:00Z',
        '0044-03-15T01:00:00+00 BC',
        'infinity',
      ];
      const rows = await db.query(sql`
      insert into t values (1, ${at.map((moment) => moment.replace('T', ' '))}, ${at[0]}::timestamptz::date) returning *`);
      expect(rows).toEqual([{ id: 1, at, day: '2025-12-31' }]);
      await expect.poll(() => heard).toEqual(rows);
      await db.removeListener('zone');
    },
    60_000,
  );

  it.skipIf(!onPath('openssl'))('names the remedy for each TLS mistake (needs openssl)', async () => {
    const cwd = folderWith({ hba: 'hostssl all all 127.0.0.1/32 trust\nhostssl all all ::1/128 trust' });
    const file = (name) => joinPath(cwd, name);
    const certify = (name, more = '') =>
      execFileSync(
        'openssl',
        `req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -subj /CN=${name} -keyout ${name}.key -out ${name}.crt${more}`.split(
          ' ',
        ),
        { cwd, stdio: 'ignore' },
      );
    certify('authority');
    certify('stranger');
    certify('localhost', ' -CA authority.crt -CAkey authority.key');
    chmodSync(cwd, 0o755);
    if (NOBODY.uid) chownSync(file('localhost.key'), NOBODY.uid, NOBODY.gid);
    const secure = await startPostgres({
      ssl: 'on',
      ssl_cert_file: file('localhost.crt'),
      ssl_key_file: file('localhost.key'),
      hba_file: file('hba'),
    });
    onTestFinished(() => secure.remove());
    const url = secure.url().replace('127.0.0.1', 'localhost');
    const trusting = `?sslmode=verify-full&sslrootcert=${file('authority.crt')}`;
    for (const [wrong, remedy] of [
      [`${url}?sslmode=require`, 'Add sslrootcert='],
      [`${url}?sslrootcert=${file('stranger.crt')}`, 'Add sslrootcert='],
      [`${url}?sslrootcert=${file('absent.crt')}`, /absent.crt.*Check the files/],
      [`${url}${trusting}&sslcert=${file('hba')}&sslkey=${file('hba')}`, 'Check the files'],
      [url, 'add sslmode=verify-full'],
      [`${secure.url()}${trusting}&host=127.1`, 'host name that its certificate is for'],
      [`${postgres.url()}?sslmode=verify-full`, 'sslmode=disable'],
    ]) {
      await expect(connect(wrong, { waitMs: 600_000 }), wrong).rejects.toThrow(remedy);
    }
    const { db } = await open(url + trusting, { feed: 'wal' });
    expect(await db.query(sql`select ssl from pg_stat_ssl where pid = pg_backend_pid()`)).toEqual([
      { ssl: true },
    ]);
  });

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
