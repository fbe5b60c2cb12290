import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { testServer } from 'live-template-kit/testing';
import { describe, expect, it, onTestFinished } from 'vitest';
import { DRIVERS, open, useDatabase, usePostgres } from '../support/database.js';
import { cli, folderWith } from '../support/process.js';
import { portOf, startProxy } from '../support/proxy.js';
import { deferred, join, start, when } from '../support/wire.js';

const postgres = usePostgres();

/** A room as a release without migrations stores it. */
const STORE_ROOM = `insert into live_template.rooms (topic, version, snapshot, snapshot_version)
  values ('room:a', 1, '{"shared":{"count":3},"timers":{},"keys":["count"]}', 1)`;

const toTotal = ({ count }) => ({ total: count });
const double = (shared) => (shared.total *= 2);

const rooms = (persist, migrations, key = migrations ? 'total' : 'count') => ({
  'room:*name': channel({
    persist,
    migrations,
    shared: () => ({ [key]: 1 }),
    events: { add: (_, { shared, reply }) => reply(++shared[key]) },
  }),
});

async function visit(db, migrations, topic = 'room:a') {
  const server = await start(rooms(db, migrations));
  return { ...server, live: await join(server.url, topic) };
}

const stored = (db) =>
  db.query(sql`select *, array(select patch from live_template.room_patches) from live_template.rooms`);

describe.each(DRIVERS)('migrations on %s', (kind) => {
  const emptyDatabase = useDatabase(kind, postgres);

  async function database(setup) {
    const { db, write } = await emptyDatabase(setup);
    await write(STORE_ROOM);
    return db;
  }

  async function stateAfter(db, migrations, topic = 'room:a') {
    const server = testServer(rooms(db, migrations));
    return server
      .join(topic)
      .then(({ state }) => state)
      .finally(server.close);
  }

  it('gives a stored room each that it lacks, once, and a new room none', async () => {
    const db = await database();
    expect(await stateAfter(db, [toTotal])).toEqual({ total: 3 });
    expect(await stateAfter(db, [toTotal, double, double])).toEqual({ total: 12 });
    expect(await stateAfter(db, [toTotal, double, double])).toEqual({ total: 12 });
    expect(await stateAfter(db, [toTotal, double], 'room:new')).toEqual({ total: 1 });
    expect(await stateAfter(db, [toTotal, double, double], 'room:new')).toEqual({ total: 2 });
  });

  it('does not take what an arrow function assigns for the new state, and passes JSON on', async () => {
    const migrations = [
      (shared) => (shared.old = { count: shared.count, at: new Date(0) }),
      (shared) => delete shared.count,
      (shared, { topic, match }) => (shared.seen = [typeof shared.old.at, topic, match.name]),
    ];
    expect(await stateAfter(await database(), migrations)).toEqual({
      total: 1,
      old: { count: 3, at: '1970-01-01T00:00:00.000Z' },
      seen: ['string', 'room:a', 'a'],
    });
  });

  it('commits an async one with its writes, and keeps nothing if one fails', async () => {
    const db = await database('create table counts (n int)');
    async function toTable(shared) {
      await db.query(sql`insert into counts values (${shared.count})`);
      shared.user = { name: 'a' };
    }
    const before = await stored(db);
    for (const [broken, cause] of [
      [(shared) => shared.absent.length, 'TypeError'],
      [(shared) => (shared.user ??= {}), 'a part of shared'],
      [(shared) => void (shared.user.self = shared.user), 'shared.user.self'],
      [() => new Promise(() => {}), 'gave up'],
    ]) {
      const server = testServer(rooms(db, [toTable, broken]), { limits: { handlerMs: 500 } });
      await expect(server.join('room:a')).rejects.toMatchObject({ code: 'failed' });
      await server.close();
      expect(server.log[0]).toMatch(new RegExp(`Migration 2 of the room "room:a" failed.*${cause}`));
      expect([await stored(db), await db.query(sql`table counts`)]).toEqual([before, []]);
    }
    expect(await stateAfter(db, [toTable, toTotal])).toEqual({ total: 3 });
    expect(await db.query(sql`table counts`)).toEqual([{ n: 3 }]);
  });

  it('refuses a room that has had more, also once its log is folded', async () => {
    const db = await database();
    const pad = (shared) => void (shared.text = 'x'.repeat(70_000));
    await (await visit(db, [toTotal, pad])).live.pushEvent('add');
    const before = await stored(db);
    // A release that knows no migrations must find nothing that it could run events on.
    expect(Object.keys(JSON.parse(before[0].snapshot))).not.toContain('shared');
    for (const migrations of [undefined, [toTotal]]) {
      const { live, log, server } = await visit(db, migrations);
      expect([live.state, live.error.code]).toEqual([undefined, 'unavailable']);
      await expect(server.update('room:a', () => {})).rejects.toThrow('newer server');
      expect(log).toEqual([expect.stringContaining('"room:a" has had 2 migrations')]);
    }
    expect(await stored(db)).toEqual(before);
  });
});

describe('migrations on several servers', () => {
  async function databases(count) {
    const url = await postgres.newDatabase();
    const opened = await Promise.all(Array.from({ length: count }, () => open(url)));
    await opened[0].write(STORE_ROOM);
    return opened.map(({ db }) => db);
  }

  it('runs each once when they open the room together', async () => {
    let runs = 0;
    const migrations = [toTotal, double, () => runs++];
    const servers = await Promise.all((await databases(3)).map((db) => visit(db, migrations)));
    expect([runs, ...servers.map(({ live }) => live.state.total)]).toEqual([1, 6, 6, 6]);
  });

  it.each([0, 3])(
    'moves an older server’s visitor to a newer one, with %i events under way',
    async (count) => {
      const [first, second] = await databases(2);
      const [began, mayEnd] = [deferred(), deferred()];
      const wait = () => (began.resolve(), mayEnd.promise);
      const [older, newer] = [await start(rooms(first)), await start(rooms(second, [toTotal, wait]))];
      const proxy = await startProxy(portOf(older.url));
      onTestFinished(() => proxy.close());
      const live = await join(proxy.url, 'room:a');
      await live.pushEvent('add');
      proxy.ports = [portOf(newer.url)];

      const migrated = newer.server.update('room:a', () => {});
      await began.promise;
      const answers = Promise.all(Array.from({ length: count }, () => live.pushEvent('add')));
      const waiting = async () => (await second.query(sql`select from pg_locks where not granted`)).length;
      await expect.poll(waiting).toBe(Math.sign(count));
      mayEnd.resolve();
      await migrated;
      expect(await answers).toEqual([5, 6, 7].slice(0, count));
      await when(live, ({ state }) => state.total);
      expect([live.state, (await older.health()).rooms]).toEqual([{ total: 4 + count }, 0]);
    },
  );
});

it('serve --watch migrates an open room, and its visitors keep their state', async () => {
  const source = (migrations, key) => `import { connect } from 'live-template-kit/postgres';
    export default { room: { persist: await connect(process.env.URL), migrations: [${migrations}],
      shared: () => ({ ${key}: 0 }), state: () => ({ mine: 0 }),
      events: { add: (_, { shared, state }) => (state.mine++, shared.${key}++) } } };`;
  const cwd = folderWith({ 'channels.ts': source('', 'count') });
  const server = cli(['serve', 'channels.ts', '--watch'], {
    cwd,
    env: { URL: await postgres.newDatabase() },
  });
  const live = await join(`${await server.ready}/live_state`, 'room');
  await live.pushEvent('add');
  writeFileSync(joinPath(cwd, 'channels.ts'), source('(shared) => shared.absent.length', 'total'));
  await server.printed(/Migration 1 of the room "room" failed/);
  await expect(live.pushEvent('add')).rejects.toMatchObject({ code: 'failed' });
  writeFileSync(joinPath(cwd, 'channels.ts'), source('({ count }) => ({ total: count })', 'total'));
  await when(live, ({ state }) => state.total);
  await live.pushEvent('add');
  expect(live.state).toEqual({ total: 2, mine: 2 });
});

it('checks the option, and lets a test leave the database out', async () => {
  for (const migrations of [toTotal, { 1: toTotal }, [toTotal, undefined], Array(1), null])
    expect(() => testServer(rooms(undefined, migrations))).toThrow('migrations must be a list of functions');
  expect(() => testServer({ room: { shared: () => ({}), migrations: [] } })).toThrow(
    'Give the channel persist',
  );
  const server = testServer(rooms(undefined, [toTotal]));
  onTestFinished(server.close);
  expect((await server.join('room:a')).state).toEqual({ total: 1 });
});
