import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { describe, expect, it } from 'vitest';
import { seeded } from '../support/random.js';
import { KINDS, open, optionsFor, text, useDatabase, usePostgres } from '../support/database.js';
import { join, rawClient, start, when } from '../support/wire.js';

const postgres = usePostgres();

const BLOG = `
  create table posts (id int primary key, title text, public boolean default true);
  create table comments (id int primary key, post_id int references posts on delete cascade on update cascade, body text);
  insert into posts values (1, 'one'), (2, 'two');
  insert into comments values (10, 1, 'a');
  create view shown as select * from posts where public;
  create function comment_count(post int) returns bigint language plpgsql stable
    as 'begin return (select count(*) from comments where post_id = post); end';`;

async function serve(definition) {
  const server = await start({ test: channel(definition) });
  return {
    ...server,
    live: await join(server.url, 'test'),
    another: (params) => join(server.url, 'test', { params }),
  };
}

const shows = (live, key = 'rows') => expect.poll(() => live.state[key]);

function record(live) {
  const states = [];
  live.addEventListener('livestate-change', ({ detail }) => states.push(detail.state));
  return states;
}

describe.each(KINDS)('live queries on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  it('end equal to a fresh SELECT, whatever the query and the writes', async () => {
    const { db, write, log } = await database(BLOG);
    const statements = {
      ids: sql`select * from posts where id = any(${[1, 3, 5]}) order by id`,
      filter: sql`select * from posts where title like ${'t1%'} order by id`,
      join: sql`select c.id, title from comments c join posts p on p.id = post_id order by c.id`,
      view: sql`select * from shown order by id`,
      limit: sql`select * from posts order by title desc, id limit ${2}`,
      count: sql`select count(*) from comments`,
      function: sql`select comment_count(2)`,
      nested: sql`select id, (select coalesce(json_agg(c order by id), '[]') from comments c where post_id = p.id) as comments from posts p order by id`,
    };
    const each = (make) => Object.entries(statements).map(([name, statement]) => [name, make(statement)]);
    const { live } = await serve({
      queries: () => ({
        ...Object.fromEntries(each((statement) => db.live(statement))),
        one: db.liveOne(sql`select * from posts where id = ${1}`),
      }),
    });
    const { below, pick } = seeded(5);
    const post = () => `(select id from posts order by id = ${below(7)} desc, id limit 1)`;
    const writes = [
      () => `insert into posts values (${below(7)}, 't${below(20)}') on conflict do nothing`,
      () => `update posts set title = 't${below(20)}', public = not public where id = ${post()}`,
      (id = below(7)) =>
        `update posts set id = ${id} where id = ${post()} and ${id} not in (select id from posts)`,
      () => `insert into comments values (${below(30)}, ${post()}, 'c') on conflict do nothing`,
      () => `update comments set post_id = ${post()} where id % 3 = ${below(3)}`,
      () => `delete from posts where id = ${below(14)}`,
    ];
    for (let step = 0; step < 60; step++) {
      await write(step === 30 ? 'truncate posts cascade' : pick(writes)());
      const fresh = { one: (await db.query(sql`select * from posts where id = 1`))[0] ?? null };
      for (const [name, rows] of each(db.query)) fresh[name] = await rows;
      await expect.poll(() => live.state).toEqual(fresh);
    }
    expect(log).toEqual([]);
  });

  it('follow a write through a partitioned table or into a partition, also a new one', async () => {
    const { db, write } = await database(`create table log (id int primary key) partition by range (id);
      create table low partition of log for values from (0) to (10)`);
    const { live } = await serve({
      queries: () => ({
        all: db.liveOne(sql`select count(*) from log`),
        low: db.liveOne(sql`select count(*) from low`),
      }),
    });
    await write('insert into log values (1)');
    await shows(live, 'low').toEqual({ count: 1 });
    await write('insert into low values (2)');
    await shows(live, 'all').toEqual({ count: 2 });
    await write(
      'create table high partition of log for values from (10) to (20); insert into high values (11)',
    );
    await shows(live, 'all').toEqual({ count: 3 });
    await write('insert into high values (12)');
    await shows(live, 'all').toEqual({ count: 4 });
  });

  it('follow a materialized view', async () => {
    const { db, write } = await database(
      `${BLOG} create materialized view total as select count(*) from posts`,
    );
    const { live } = await serve({ queries: () => ({ rows: db.live(sql`table total`) }) });
    await write('insert into posts values (3); refresh materialized view total');
    await shows(live).toEqual([{ count: 3 }]);
  });

  it('follow a 100,000-row update and a huge row, and send one small patch for one field', async () => {
    const { db, write } = await database(
      'create table items (id int primary key, n int, big text); insert into items select generate_series(1, 100000), 0',
    );
    const { live } = await serve({
      queries: () => ({
        sum: db.liveOne(sql`select sum(n), max(length(big)) from items`),
        rows: db.live(sql`select id, n from items where id <= 500 order by id`),
      }),
    });
    await write('update items set n = 1');
    await shows(live, 'sum').toEqual({ sum: 100_000, max: null });
    await write(`update items set big = repeat(md5('x'), 200000) where id = 7`);
    await shows(live, 'sum').toEqual({ sum: 100_000, max: 6_400_000 });
    const patch = new Promise((resolve) =>
      live.addEventListener('livestate-patch', ({ detail }) => resolve(detail.patch)),
    );
    await write('update items set n = 2 where id = 300');
    expect((await patch).map(({ path }) => path)).toEqual(['/sum/sum', '/rows/299/n']);
  });

  it('miss no write that is made while a visitor joins', async () => {
    const tables = [0, 1, 2, 3, 4, 5];
    const { db, write } = await database(
      tables.map((n) => `create table t${n} (id int primary key);`).join(''),
    );
    const { url } = await start({
      't:*n': channel({
        queries: ({ match }) => ({ rows: db.live(text(`select count(*) from t${match.n}`)) }),
      }),
    });
    for (const n of tables) {
      const joining = join(url, `t:${n}`);
      for (let id = 0; id <= n; id++) await write(`insert into t${n} values (${id})`);
      await shows(await joining).toEqual([{ count: n + 1 }]);
    }
  });

  it('change together for one transaction, and show nothing of a rollback', async () => {
    const { db } = await database(
      'create table a (id int primary key, n int); create table b (like a including all); insert into a values (1, 0); insert into b values (1, 0); create table c (id int primary key)',
    );
    const { live } = await serve({
      queries: () => ({ a: db.liveOne(sql`select n from a`), b: db.liveOne(sql`select n from b`) }),
    });
    const states = record(live);
    const both = async (tx) => (
      await tx.query(sql`update a set n = n + 1`),
      tx.query(sql`update b set n = n + 1`)
    );
    await expect(
      db.transaction(async (tx) => (await both(tx), Promise.reject(new Error('No')))),
    ).rejects.toThrow('No');
    await db.transaction(both);
    await shows(live, 'a').toEqual({ n: 1 });
    expect(states).toEqual([{ a: { n: 1 }, b: { n: 1 } }]);

    // A refresh for `a` alone must not show half of a transaction whose signals are still on their way.
    const writer = async (work) => {
      for (let round = 0; round < 100; round++) await work();
    };
    await Promise.all([writer(() => db.transaction(both)), writer(() => db.query(sql`update a set n = n`))]);
    await shows(live, 'b').toEqual({ n: 101 });
    expect(states.filter(({ a, b }) => a.n !== b.n)).toEqual([]);
  });

  it('run once for all who share them, follow the state, and stop when dropped', async () => {
    const { db, write } = await database(BLOG);
    // Each run gives another number, so equal numbers are one run.
    const { live, another } = await serve({
      state: () => ({ id: 1 }),
      queries: ({ state }) => ({
        post: state.id && db.liveOne(sql`select title, random() as run from posts where id = ${state.id}`),
      }),
      events: { show: ({ id }, { state }) => (state.id = id) },
    });
    const other = await another({ n: 2 });
    await write(`update posts set title = 'new' where id = 1`);
    for (const client of [live, other]) await when(client, ({ state }) => state.post.title === 'new');
    const { run } = live.state.post;
    expect(other.state.post.run).toBe(run);

    const states = record(live);
    await live.pushEvent('show', { id: 2 });
    expect(states).toEqual([{ id: 2, post: { title: 'two', run: expect.any(Number) } }]);
    await other.pushEvent('show', { id: 0 });
    expect(other.state).toEqual({ id: 0 });
    await other.pushEvent('show', { id: 1 });
    expect(other.state.post.run).not.toBe(run);
  });

  it('answer an event no earlier than the patch that shows its write', async () => {
    const { db, write } = await database(BLOG);
    const { live } = await serve({
      state: () => ({ saved: 0 }),
      queries: () => ({ rows: db.live(sql`select title, pg_sleep(0.005) is null from posts where id = 1`) }),
      events: {
        async save({ title, elsewhere }, { state }) {
          if (elsewhere) await write(`update posts set title = '${title}'`);
          else await db.query(sql`update posts set title = ${title}`);
          state.saved++;
        },
        nothing: () => db.query(sql`update posts set title = 'x' where false`),
      },
    });
    for (let n = 1; n <= 20; n++) {
      await live.pushEvent('save', { title: `t${n}`, elsewhere: n % 2 });
      expect(live.state).toMatchObject({ saved: n, rows: [{ title: `t${n}` }] });
    }
    const states = record(live);
    await live.pushEvent('nothing');
    expect(states).toEqual([]);
  });

  it('show a handler’s write in a query that it turns to, which another visitor was following', async () => {
    const { db } = await database(BLOG);
    const { live, another } = await serve({
      state: ({ params }) => ({ listing: !!params.listing }),
      queries: ({ state }) => ({
        rows: state.listing && db.live(sql`select count(*), pg_sleep(0.02) is null from posts`),
      }),
      events: {
        save: async (_, { state }) => (
          await db.query(sql`insert into posts values (3)`),
          (state.listing = true)
        ),
      },
    });
    await another({ listing: true });
    await live.pushEvent('save');
    expect(live.state.rows).toMatchObject([{ count: 3 }]);
  });

  it('keep values as parameters, and sort only by an allowed column', async () => {
    const { db } = await database(BLOG);
    const { live } = await serve({
      state: () => ({ search: '%', sort: 'id' }),
      queries: ({ state }) => ({
        rows: db.live(
          sql`select id from posts where title like ${state.search} order by ${sql.column(state.sort, ['id', 'title'])} desc`,
        ),
      }),
      events: { set: (values, { state }) => Object.assign(state, values) },
    });
    await expect(live.pushEvent('set', { sort: 'id; drop table posts' })).rejects.toMatchObject({
      code: 'rejected',
    });
    expect(live.state).toEqual({ search: '%', sort: 'id', rows: [{ id: 2 }, { id: 1 }] });
    await live.pushEvent('set', { search: `' or true --` });
    expect(live.state.rows).toEqual([]);
    expect(() => db.live('select 1')).toThrow('sql`');
  });

  it.each([
    [
      'table',
      'alter table posts rename to gone; drop table gone cascade',
      `create table posts (id int primary key, title text); insert into posts values (1, 'back')`,
    ],
    ['column', 'alter table posts drop title cascade', `alter table posts add title text default 'back'`],
  ])('give an error for a dropped %s, never stale rows, and recover', async (_, drop, restore) => {
    const { db, write, log } = await database(BLOG);
    const { live } = await serve({
      queries: () => ({
        rows: db.live(sql`select title from posts where id = 1`),
        other: db.liveOne(sql`select 1 as n`),
      }),
    });
    await write(drop);
    await when(live, ({ error }) => error);
    expect([live.state, live.error.code, live.error.message.includes('posts')]).toEqual([
      { other: { n: 1 } },
      'failed',
      false,
    ]);
    await write(restore);
    await when(live, ({ error }) => !error);
    expect(live.state.rows).toEqual([{ title: 'back' }]);
    await write(`update posts set title = 'again'`);
    await shows(live).toEqual([{ title: 'again' }]);
    expect(log).toEqual([expect.stringMatching(/live query "select title.*does not exist/)]);
  });

  it('refuse to write, and tell a stock client too', async () => {
    const { db, log } = await database(BLOG);
    const { url } = await start({
      test: channel({ queries: () => ({ rows: db.live(sql`delete from posts returning *`) }) }),
    });
    const client = await rawClient(url);
    expect((await client.join('test')).state).toEqual({});
    expect((await client.next('error'))[4].message).toContain('live query failed');
    expect(log[0]).toContain('read-only');
    expect(await db.query(sql`select count(*) from posts`)).toEqual([{ count: 2 }]);
  });

  it('reach a view, and may depend on shared', async () => {
    const { db } = await database(BLOG);
    const { live, another } = await serve({
      shared: () => ({ id: 1 }),
      queries: ({ shared }) => ({ post: db.liveOne(sql`select * from posts where id = ${shared.id}`) }),
      view: ({ queries }) => ({ title: queries.post.title.toUpperCase() }),
      events: { next: (_, { shared }) => shared.id++ },
    });
    expect(live.state).toEqual({ title: 'ONE' });
    await (await another({ n: 2 })).pushEvent('next');
    await shows(live, 'title').toBe('TWO');
  });

  it.skipIf(kind === 'pglite')('work for two servers that start together', async () => {
    const url = await postgres.newDatabase();
    const both = await Promise.all([open(url, optionsFor(kind)), open(url, optionsFor(kind))]);
    await both[0].write(BLOG);
    const served = await Promise.all(
      both.map(({ db }) =>
        serve({ queries: () => ({ rows: db.live(sql`select count(*) from posts join comments on true`) }) }),
      ),
    );
    await both[0].write('insert into posts values (3)');
    for (const { live } of served) await shows(live).toEqual([{ count: 3 }]);
    expect(both.flatMap(({ log }) => log)).toEqual([]);
  });
});

it.each([
  [`truncate posts; insert into posts values (1, 'one')`],
  [`alter table posts alter column id type bigint`],
  [`alter table posts rename to old; create table posts as select * from old`],
])('a pass that began before "%s" never shows the table empty', async (rewrite) => {
  const { db, url, write } = await open(await postgres.newDatabase());
  await write(`create table posts (id int, title text); insert into posts values (1, 'one');
    create table comments (body text); insert into comments values ('a')`);
  // The pass stops in the first query, with its snapshot taken, for as long as the test holds this lock.
  const { live } = await serve({
    queries: () => ({
      gate: db.live(sql`select body, pg_advisory_xact_lock_shared(1)::text from comments`),
      rows: db.live(sql`select title, (select count(*)::int from comments) as n from posts`),
    }),
  });
  const states = record(live);
  const other = new pg.Client(url);
  await other.connect();
  await other.query('select pg_advisory_lock(1)');
  await other.query(`insert into comments values ('b')`);
  while (!(await other.query(`select from pg_locks where locktype = 'advisory' and not granted`)).rowCount);
  await other.query(`${rewrite}; select pg_advisory_unlock(1)`);
  await other.end();
  await shows(live).toEqual([{ title: 'one', n: 2 }]);
  expect(states.filter(({ rows }) => !rows.length)).toEqual([]);
});
