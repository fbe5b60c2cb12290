import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { describe, expect, it, onTestFinished } from 'vitest';
import { serve } from '../support/channels.js';
import { KINDS, open, text, useDatabase, usePostgres } from '../support/database.js';
import { seeded } from '../support/random.js';

const postgres = usePostgres();

const USERS = [0, 1, 2, 3, 4];
const uuidOf = (user) => `ABCDEF00-0000-0000-0000-00000000000${user}`;
const NOTES = `
  create table users (id int primary key, name text);
  create table notes (id int primary key, user_id int, "Shared ""with""" bigint, owner varchar(20), token uuid, code text, body text);
  create index on notes (user_id);
  create table tags (id int primary key, note_id int, label text);
  insert into users select n, 'user ' || n from generate_series(0, 4) n;
  insert into notes select n, n, null, 'it''s ' || n, ('abcdef00-0000-0000-0000-00000000000' || n)::uuid, '0' || n, '' from generate_series(0, 4) n;
  do $$ begin create role member; exception when duplicate_object then null; end $$;
  grant usage on schema public to member; grant select on all tables in schema public to member;
  alter table notes enable row level security;`;

const select = sql`select body, random() as run from notes`;

/** One visitor for each user, with the queries that `queriesOf` gives. */
async function visitAll(queriesOf) {
  const server = serve({ test: channel({ queries: ({ params }) => queriesOf(params.user) }) });
  return Promise.all(USERS.map((user) => server.join('test', { params: { user } })));
}

/** Each run gives another `run`. Resolves with the users whose query ran for a write to user 1's note. */
function watchRuns(visitors, write) {
  let round = 0;
  return async (statement = '') => {
    const runs = () => visitors.map(({ state }) => state.rows[0]?.run);
    const [before, body] = [runs(), `round ${++round}`];
    await write(`${statement}; update notes set body = '${body}' where id = 1`);
    await expect.poll(() => visitors[1].state.rows[0].body).toBe(body);
    return USERS.filter((user) => runs()[user] !== before[user]);
  };
}

describe.each(KINDS)('a write on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  it.each([
    ['a number', (user) => sql`${select} where user_id = ${user}`],
    ['text', (user) => sql`${select} where owner = ${`it's ${user}`} and body is not null`],
    ['a uuid in capitals', (user) => sql`${select} where ${uuidOf(user)} = token`],
    ['a list', (user) => sql`${select} where user_id = any(${[user, user + 100]})`],
    [
      'in, with a limit',
      (user) => sql`${select} where owner in (${`it's ${user}`}, 'x') order by id limit 5`,
    ],
    [
      'quoted names, as builders write them',
      (user) =>
        sql`select "body", random() as "run" from "notes" "n" where ("n"."user_id" in (${user}, ${99})) limit ${5}`,
    ],
    ['either column', (user) => sql`${select} where user_id = ${user} or "Shared ""with""" = ${user}`],
    ['a join', (user) => sql`${select} join users u on u.id = user_id where u.id = ${user}`],
  ])('runs only the queries that it can affect, by %s', async (_, statementOf) => {
    const { db, write, log } = await database(NOTES);
    const ran = watchRuns(await visitAll((user) => ({ rows: db.live(statementOf(user)) })), write);
    await expect.poll(ran).toEqual([1]);
    expect(log).toEqual([]);
  });

  it.each([
    `user_id = nullif(current_setting('app.user', true), '')::int`,
    `user_id = (select current_setting('app.user')::int)`,
    `token = uid()`,
    `(select uid()) = token`,
  ])('runs only the queries that it can affect, by the policy %s', async (policy) => {
    const { db, write } = await database(`${NOTES}
      create function uid() returns uuid language sql stable as
        $$ select (nullif(current_setting('app.claims', true), '')::jsonb ->> 'sub')::uuid $$;
      create policy own on notes using (${policy})`);
    const as = (user) =>
      db.as({ role: 'member', settings: { 'app.user': user, 'app.claims': { sub: uuidOf(user) } } });
    await expect
      .poll(watchRuns(await visitAll((user) => ({ rows: as(user).live(select) })), write))
      .toEqual([1]);
  });

  it('runs no query for a row whose filtered column is null', async () => {
    const { db, write } = await database(NOTES);
    const visitors = await visitAll((user) => ({ rows: db.live(sql`${select} where user_id = ${user}`) }));
    const ran = watchRuns(visitors, write);
    await expect.poll(ran).toEqual([1]);
    expect(await ran('insert into notes (id) values (100)')).toEqual([1]);
  });

  it('is shown after a function that only claims to be immutable has changed its answer', async () => {
    const { db, write } = await database(`${NOTES}
      create function my_team() returns int language plpgsql immutable as
        $$ begin return (select note_id from tags where id = current_setting('app.user')::int); end $$;
      insert into tags select n, n from generate_series(0, 4) n;
      create policy team on notes using (user_id = my_team())`);
    const as = (user) => db.as({ role: 'member', settings: { 'app.user': user } });
    const visitors = await visitAll((user) => ({ rows: as(user).live(select) }));
    const others = await visitAll((user) => ({ rows: db.live(sql`${select} where user_id = ${user}`) }));
    await expect.poll(watchRuns(others, write)).toEqual([1]);
    for (const change of [
      'update tags set note_id = 1 where id = 0',
      `update notes set body = 'new' where id = 1`,
    ]) {
      await write(change);
      const [{ body }] = await db.query(sql`select body from notes where id = 1`);
      await expect.poll(() => visitors[0].state.rows[0].body).toBe(body);
    }
  });

  it('goes through, and is shown, whatever its size and whatever became of the column', async () => {
    const { db, write } = await database(NOTES);
    const visitors = await visitAll((user) => ({
      rows: db.live(sql`${select} where user_id = ${user} order by id limit 1`),
      all: db.liveOne(sql`select count(*) from notes where user_id = ${user}`),
    }));
    const ran = watchRuns(visitors, write);
    const counts = () => expect.poll(() => visitors.map(({ state }) => state.all?.count));
    await expect.poll(ran).toEqual([1]);
    expect(await ran('insert into notes (id, user_id) select n, 2 from generate_series(100, 599) n')).toEqual(
      [1, 2],
    );
    await write('insert into notes (id, user_id) select n, 10999 - n from generate_series(1000, 10999) n');
    await counts().toEqual([2, 2, 502, 2, 2]);
    await write('delete from notes where id between 10800 and 10999');
    await counts().toEqual([1, 1, 501, 1, 1]);
    await write(
      `do $$ begin for n in 0..2500 loop insert into notes (id, user_id) values (20000 + n, 2500 - n); end loop; end $$`,
    );
    await counts().toEqual([2, 2, 502, 2, 2]);
    await write(
      `alter table notes rename user_id to former; delete from notes where id > 4; alter table notes rename former to user_id`,
    );
    await counts().toEqual([1, 1, 1, 1, 1]);
    await expect.poll(ran).toEqual([1]);
  });

  it('leaves every result equal to a fresh SELECT, whatever the queries filter on', async () => {
    const { db, write, log } = await database(`${NOTES}
      create policy own on notes using (user_id = current_setting('app.user')::int or "Shared ""with""" = current_setting('app.user')::int);
      create function note_count() returns bigint language plpgsql stable as 'begin return (select count(*) from notes); end';
      create view swapped as select * from notes n (user_id, id);
      create table events (id int, user_id int, primary key (id)) partition by hash (id);
      create table events_0 partition of events for values with (modulus 2, remainder 0);
      create table events_1 partition of events for values with (modulus 2, remainder 1);`);
    const statementsOf = (user) => ({
      own: sql`select * from notes where user_id = ${user} order by id`,
      top: sql`select id from notes where owner = ${`it's ${user}`} order by body desc, id limit 1 offset 1`,
      either: sql`select count(*) from notes where user_id = ${user} or "Shared ""with""" = ${user}`,
      half: sql`select count(*) from notes where user_id = ${user} or body = 'b1'`,
      both: sql`select count(*) from notes where user_id = ${user} and owner = ${`it's ${user}`}`,
      others: sql`select count(*) from notes where not (user_id = ${user} and id = id)`,
      cast: sql`select count(*) from notes where code::int = ${user}`,
      text: sql`select count(*) from notes where code = ${`0${user}`} or body = ${`') OR (n.user_id = ${user}`}`,
      join: sql`select n.id, name, label from notes n join users u on u.id = user_id left join tags on note_id = n.id where u.id = ${user} order by n.id, tags.id`,
      self: sql`select count(*) from notes a join notes b on a.body = b.body where a.user_id = ${user}`,
      absent: sql`select count(*) from users where not exists (select from notes where user_id = ${user} and "Shared ""with""" = users.id)`,
      total: sql`select (select count(*) from notes) as all, count(*) from notes where user_id = ${user}`,
      function: sql`select note_count(), count(*) from notes where user_id = ${user}`,
      alias: sql`select id from notes as n (user_id, id) where user_id = ${user}`,
      view: sql`select id from swapped where user_id = ${user}`,
      partitions: sql`select id from events where user_id = ${user} order by id`,
    });
    const visible = sql`select id from notes order by id`;
    const as = (user) => db.as({ role: 'member', settings: { 'app.user': user } });
    const mapValues = (object, map) => Object.entries(object).map(([name, value]) => [name, map(value)]);
    const visitors = await visitAll((user) => ({
      ...Object.fromEntries(mapValues(statementsOf(user), (statement) => db.live(statement))),
      visible: as(user).live(visible),
      rows: db.live(sql`${select} where id = ${user} and user_id is not null and token is not null`),
    }));
    await expect.poll(watchRuns(visitors, write)).toEqual([1]);

    const { below, pick } = seeded(15);
    const user = () => pick([...USERS, 'null']);
    const writes = [
      () => `insert into notes values (${below(12)}, ${user()}, ${user()}, 'it''s ${below(5)}', null, '0${below(5)}', 'b${below(3)}')
        on conflict (id) do update set user_id = excluded.user_id`,
      () =>
        `update notes set ${pick(['user_id', '"Shared ""with"""'])} = ${user()} where id % 4 = ${below(4)}`,
      () =>
        `update notes set owner = 'it''s ${below(5)}', code = '${pick(['0', '00'])}${below(5)}' where id = ${below(12)}`,
      () => `update notes set body = 'b${below(3)}' where id = ${below(12)}`,
      (id = below(12)) =>
        `update notes set id = ${id} where id = ${below(12)} and ${id} not in (select id from notes)`,
      () => `delete from notes where id = ${below(12)}`,
      () => `update users set name = 'name ${below(9)}' where id = ${below(5)}`,
      () =>
        `insert into tags values (${below(9)}, ${below(12)}, 't') on conflict (id) do update set note_id = excluded.note_id`,
      () =>
        `insert into events values (${below(6)}, ${user()}) on conflict (id) do update set user_id = excluded.user_id`,
      () => `update ${pick(['events', 'events_1'])} set user_id = ${user()} where id = ${below(6)}`,
    ];
    const freshOf = (id) => {
      const parts = mapValues(
        statementsOf(id),
        (statement) => sql`(select coalesce(json_agg(r), '[]') from (${statement}) r)`,
      );
      const all = parts.reduce(
        (all, [name, part]) => sql`${all}, ${part} as ${text(`"${name}"`)}`,
        sql`select null as rows`,
      );
      return Promise.all([db.query(all), as(id).query(visible)]);
    };
    for (let step = 1; step <= 70; step++) {
      const statements = Array.from({ length: 1 + below(2) }, () => pick(writes)());
      await write(step % 30 ? statements.join('; ') : `truncate notes, events; ${writes[0]()}`);
      for (const [id, [[fresh], rows]] of (await Promise.all(USERS.map(freshOf))).entries())
        await expect
          .poll(() => ({ ...visitors[id].state, rows: null }), { message: statements.join() })
          .toEqual({ ...fresh, visible: rows });
    }
    expect(log).toEqual([]);
  });

  it.each([
    ['a policy', 'alter policy own on notes using (true)'],
    [
      'a function',
      `create or replace function may_read(id int) returns boolean language sql stable as 'select true'`,
    ],
  ])('is shown to those whom a change of %s lets see it', async (_, change) => {
    const { db, write } = await database(`${NOTES}
      create function may_read(id int) returns boolean language sql stable as $$ select id = current_setting('app.user')::int $$;
      create policy own on notes using (may_read(user_id))`);
    const as = (user) => db.as({ role: 'member', settings: { 'app.user': user } });
    const visitors = await visitAll((user) => ({ rows: as(user).live(sql`${select} order by id <> 1, id`) }));
    const ran = watchRuns(visitors, write);
    await expect.poll(ran).toEqual([1]);
    await write(change);
    await expect.poll(() => visitors[0].state.rows).toHaveLength(5);
    expect(await ran()).toEqual(USERS);
  });
});

describe('in a database that others use too', () => {
  it('extensions and functions that a query does not call cost it nothing', async () => {
    const { db, write } = await open(await postgres.newDatabase());
    await write(`${NOTES} create extension citext; create extension pg_trgm;
      create function dom() returns int language plpgsql as 'begin return 0; end'`);
    const visitors = await visitAll((user) => ({
      rows: db.live(
        sql`select max(body) as body, random() as run from notes where user_id = ${user} and owner like ${'it%'}`,
      ),
    }));
    await expect.poll(watchRuns(visitors, write)).toEqual([1]);
  });

  it('their writes go through and are shown, however they are made', async () => {
    const { db, write } = await open(await postgres.newDatabase());
    await write(`${NOTES} alter table notes add foreign key (user_id) references users on delete cascade`);
    const visitors = await visitAll((user) => ({
      rows: db.live(sql`${select} where user_id = ${user} order by id`),
    }));
    await expect.poll(watchRuns(visitors, write)).toEqual([1]);
    const add = (id) => `insert into public.notes (id, user_id) values (${id}, 0)`;
    for (const [statement, counts] of [
      [
        `merge into notes using (values (2), (10)) given (id) on notes.id = given.id
          when matched then update set user_id = 3 when not matched then insert (id, user_id) values (given.id, 0)`,
        [2, 1, 0, 2, 1],
      ],
      ['delete from users where id = 3', [2, 1, 0, 0, 1]],
      [`create temp table text (n int) on commit drop; ${add(11)}`, [3, 1, 0, 0, 1]],
      [`set local live_template.rows_left = 'many'; ${add(12)}`, [4, 1, 0, 0, 1]],
      [
        `create table whole (like notes) partition by range (id); alter table whole attach partition notes default;
          insert into whole (id, user_id) values (13, 2)`,
        [4, 1, 1, 0, 1],
      ],
    ]) {
      await write(statement);
      await expect.poll(() => visitors.map(({ state }) => state.rows?.length)).toEqual(counts);
    }
  });

  it('a notification of a transaction that never was sets off no endless runs', async () => {
    const { db, write } = await open(await postgres.newDatabase(), { feed: 'triggers' });
    await write(NOTES);
    const queries = () => ({ rows: db.live(sql`select body, random() as run from notes where id = 1`) });
    const events = {
      save: () => db.query(sql`update notes set body = 'saved'`),
      read: () => db.query(sql`select`),
    };
    const visitor = await serve({ test: channel({ queries, events }) }).join('test');
    await write(`notify live_template_table, '1 2000000000'`);
    await visitor.send('save');
    const { run } = visitor.state.rows[0];
    for (let count = 0; count < 20; count++) await visitor.send('read');
    expect(visitor.state.rows).toEqual([{ body: 'saved', run }]);
  });
});

describe('beside a query that takes long', () => {
  /** `slow` does not return for as long as `hold` has taken its lock. */
  async function setUp() {
    const { db, url, write } = await open(await postgres.newDatabase(), { queryMs: 120_000 });
    await write(`create table a (n int); create table b (n int); insert into a values (0); insert into b values (0);
      create function gate() returns int language plpgsql set lock_timeout = 0 as 'begin perform pg_advisory_xact_lock_shared(1); return 0; end'`);
    const fast = () => db.liveOne(sql`select n from a`);
    const events = {
      click: (_, { state }) => state.clicks++,
      later: async (_, { state }) => state.clicks++,
      read: async (_, { state }) => (state.clicks += (await db.query(sql`select from a`)).length),
      save: () => db.query(sql`update a set n = n + 1`),
    };
    const state = () => ({ clicks: 0 });
    const server = serve({
      fast: channel({ state, events, queries: () => ({ a: fast() }) }),
      late: channel({
        queries: ({ params }) => ({
          c: db.liveOne(params.isSlow ? sql`select n + gate() as n from c` : sql`select n from c`),
        }),
      }),
      slow: channel({
        state,
        events,
        queries: () => ({ a: fast(), b: db.liveOne(sql`select n + gate() as n from b`) }),
      }),
    });
    const other = new pg.Client(url);
    await other.connect();
    onTestFinished(() => other.end());
    const hold = async (statement, start) => {
      await other.query(`select pg_advisory_lock(1); ${statement}`);
      start?.();
      await expect
        .poll(() => write(`select from pg_locks where locktype = 'advisory' and not granted`))
        .not.toEqual([]);
    };
    const visitors = { fast: await server.join('fast'), slow: await server.join('slow') };
    return { ...visitors, server, write, hold, release: () => other.query('select pg_advisory_unlock(1)') };
  }

  it('other visitors go on, and its own see whole transactions', async () => {
    const { fast, slow, server, hold, release } = await setUp();
    await hold('update a set n = 1; update b set n = 1');
    await expect.poll(() => fast.state.a).toEqual({ n: 1 });
    await fast.send('save');
    expect([fast.state.a, (await server.join('fast')).state.a]).toEqual([{ n: 2 }, { n: 2 }]);
    expect(slow.state).toEqual({ clicks: 0, a: { n: 0 }, b: { n: 0 } });
    await release();
    await expect.poll(() => slow.state).toEqual({ clicks: 0, a: { n: 2 }, b: { n: 1 } });
  });

  it('its first run misses no write from before another query had its table watched', async () => {
    const { server, write, hold, release } = await setUp();
    await write('create table c as select 0 as n');
    let joining;
    await hold('', () => (joining = server.join('late', { params: { isSlow: true } })));
    await write('update c set n = 1');
    await server.join('late');
    await release();
    const visitor = await joining;
    await expect.poll(() => visitor.state.c).toEqual({ n: 1 });
  });

  it('a click that writes nothing is answered, also for its own visitor', async () => {
    const { slow, hold, release } = await setUp();
    await hold('update b set n = 1');
    for (const event of ['click', 'later', 'read']) await slow.send(event);
    expect(slow.state).toEqual({ clicks: 3, a: { n: 0 }, b: { n: 0 } });
    await release();
  });
});
