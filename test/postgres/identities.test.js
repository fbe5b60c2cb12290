import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { serve } from '../support/channels.js';
import { DRIVERS, open, useDatabase, usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';

const postgres = usePostgres();

const NOTES = `
  create table notes (owner text default current_setting('app.user'), body text);
  insert into notes values ('ann', 'of ann'), ('o''b\\', 'of bob');
  do $$ begin create role "a member"; exception when duplicate_object then null; end $$;
  grant usage on schema public to "a member"; grant all on notes to "a member";
  alter table notes enable row level security;
  create policy own on notes using (owner = current_setting('app.user', true) or current_setting('app.admin', true) = 'true');`;
const BOB = "o'b\\";
const BODIES = sql`select body from notes order by body`;
const WHO = sql`select current_user as role, coalesce(current_setting('app.user', true), '') as "user"`;
const bodies = (rows) => rows.map(({ body }) => body);

describe.each(DRIVERS)('db.as on %s', (kind) => {
  const database = useDatabase(kind, postgres);
  async function setUp() {
    const opened = await database(NOTES);
    const as = (user, more) => opened.db.as({ role: 'a member', settings: { 'app.user': user, ...more } });
    return { ...opened, as };
  }

  it('gives each identity its own rows, and two identities never one result', async () => {
    const { db, as, log } = await setUp();
    const server = serve({
      notes: channel({
        queries: ({ params: { user, more } }) => ({ rows: (user ? as(user, more) : db).live(BODIES) }),
        events: {
          add: ({ body }, { params }) =>
            as(params.user).query(sql`insert into notes (body) values (${body})`),
        },
      }),
    });
    const all = [{ user: 'root', more: { 'app.admin': true } }, { user: 'ann' }, { user: BOB }, {}];
    const visitors = await Promise.all(all.map((params) => server.join('notes', { params })));
    await visitors[1].send('add', { body: 'new' });
    const everything = ['new', 'of ann', 'of bob'];
    await expect
      .poll(() => visitors.map(({ state }) => bodies(state.rows)))
      .toEqual([everything, ['new', 'of ann'], ['of bob'], everything]);
    expect(log).toEqual([]);
  });

  it('holds for its own statements alone, inside and outside other transactions', async () => {
    const { db, as } = await setUp();
    const nobody = await db.query(WHO);
    expect(await as('ann').query(WHO)).toEqual([{ role: 'a member', user: 'ann' }]);
    await db.transaction(async () => {
      await as('root', { 'app.admin': true }).transaction(async (tx) => {
        expect(bodies(await as(BOB).query(BODIES))).toEqual(['of bob']);
        expect(await db.as({ settings: { 'app.user': 7 } }).query(WHO)).toEqual([
          { ...nobody[0], user: '7' },
        ]);
        await expect(as('ann').query(sql`insert into notes values ('other')`)).rejects.toThrow('row-level');
        expect(await tx.query(BODIES)).toHaveLength(2);
        expect(await db.query(WHO)).toEqual([{ role: 'a member', user: 'root' }]);
      });
      expect(await db.query(WHO)).toEqual(nobody);
    });
    expect(await db.query(WHO)).toEqual(nobody);
  });

  it('holds for one event alone in a persisted room', async () => {
    const { db, as } = await setUp();
    const server = serve({
      room: channel({
        persist: db,
        shared: () => ({ n: 0 }),
        events: {
          async read({ user }, { shared, reply }) {
            shared.n++;
            reply(bodies(await (user ? as(user) : db).query(BODIES)));
          },
        },
      }),
    });
    const visitor = await server.join('room');
    const answers = await Promise.all(['ann', '', BOB].map((user) => visitor.send('read', { user })));
    expect(answers).toEqual([['of ann'], ['of ann', 'of bob'], ['of bob']]);
  });

  it('refuses what would run with the server’s own rights', async () => {
    const { db } = await setUp();
    const wrong = [
      undefined,
      'ann',
      {},
      { role: undefined, settings: { 'a.b': 1 } },
      { role: 'none' },
      { role: '' },
      { rol: 'a' },
    ];
    for (const given of wrong) expect(() => db.as(given)).toThrow("db.as({ role: 'member'");
    expect(() => db.as({ settings: { 'app.user': undefined } })).toThrow('"app.user" has no value');
    expect(() => db.as({ settings: { Role: 'none' } })).toThrow('by itself');
    await expect(db.as({ role: 'missing' }).query(BODIES)).rejects.toThrow('"missing" does not exist');
  });

  it('names the caller’s line in the stack of a statement that fails', async () => {
    const { db, as } = await setUp();
    for (const { query } of [db, as('ann')]) {
      const { stack, code } = await query(sql`select missing`).catch((error) => error);
      expect([code, stack]).toEqual([
        '42703',
        expect.stringMatching(/"missing" does not exist.*identities\.test\.js:\d+/s),
      ]);
    }
  });

  it('runs a query again on a timer, with everyMs', async () => {
    const { db, as } = await setUp();
    const now = sql`select clock_timestamp() as now`;
    const server = serve({
      clock: channel({
        queries: () => ({ ticking: as('ann').liveOne(now, { everyMs: 20 }), still: db.liveOne(now) }),
      }),
    });
    const visitor = await server.join('clock');
    const { still } = visitor.state;
    const seen = new Set();
    await expect.poll(() => seen.add(visitor.state.ticking.now).size).toBeGreaterThan(3);
    expect(visitor.state.still).toEqual(still);
    expect(() => db.live(now, { everyMs: '1s' })).toThrow('number of milliseconds');
    expect(() => db.live(now, { every: 1 })).toThrow('It has: everyMs');
  });
});

it('keeps showing a table whose owner adds a partition that we may not put a trigger on', async () => {
  const url = await postgres.newDatabase();
  await psql(
    url,
    `create role app login; create schema live_template authorization app;
    create table log (id int) partition by range (id); create table low partition of log for values from (0) to (10);
    insert into log values (1); grant select, trigger on log, low to app`,
  );
  const { db, log } = await open(url.replace('postgres@', 'app@'));
  const visitor = await serve({ log: channel({ queries: () => ({ rows: db.live(sql`table log`) }) }) }).join(
    'log',
  );
  await psql(url, 'create table high partition of log for values from (10) to (20)');
  await expect
    .poll(() => log.filter((line) => line.includes('high')))
    .toEqual([expect.stringMatching(/each second.*grant trigger on public.high to app/)]);
  expect(visitor.state.rows).toEqual([{ id: 1 }]);
  await psql(url, 'insert into high values (11)');
  await expect.poll(() => visitor.state.rows).toEqual([{ id: 1 }, { id: 11 }]);
});
