import { PGlite } from '@electric-sql/pglite';
import { count, eq, gt, relations, sql as fragment } from 'drizzle-orm';
import { drizzle as overPg } from 'drizzle-orm/node-postgres';
import * as columns from 'drizzle-orm/pg-core';
import { drizzle as overPglite } from 'drizzle-orm/pglite';
import { CamelCasePlugin, Kysely, PostgresDialect, sql as kyselyFragment } from 'kysely';
import { jsonArrayFrom, jsonObjectFrom } from 'kysely/helpers/postgres';
import { channel } from 'live-template-kit/server';
import pg from 'pg';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { isGuest, DRIVERS, useDatabase, usePostgres } from '../support/database.js';
import { join, start } from '../support/wire.js';

const postgres = usePostgres({ timezone: 'UTC' });

const SETUP = `
  create table users (id int primary key, full_name text, tags text[], profile jsonb, code text, big int8,
    price numeric, born date, seen_at timestamptz, noted_at timestamp, pause interval);
  create table posts (id int primary key, user_id int, title text, made_at timestamptz);
  insert into users values
    (1, 'Ada', '{a,"b c"}', '{"pet_name": "Rex"}', 'x', 9007199254740993, 1.50, '1990-02-03',
      '2026-01-01 12:00:00.123456+00', '2026-01-01 08:00', '1 day 2 hours'),
    (2, 'Bo', null, null, null, null, null, null, null, null, null);
  insert into posts values (10, 1, 'First', '2026-02-01 00:00+00')`;
const WRITE = `insert into posts values (11, 2, 'Second', '2026-03-01 00:00+00'); update users set full_name = 'Al' where id = 1`;

const { alias, bigint, customType, date, integer, interval, jsonb, numeric, pgTable, text, timestamp } =
  columns;
const shouted = customType({
  dataType: () => 'text',
  fromDriver: (value) => ({ loud: value.toUpperCase() }),
});
const users = pgTable('users', {
  id: integer().primaryKey(),
  fullName: text('full_name'),
  tags: text().array(),
  profile: jsonb(),
  code: shouted(),
  big: bigint({ mode: 'bigint' }),
  price: numeric(),
  born: date(),
  seenAt: timestamp('seen_at', { withTimezone: true }),
  notedAt: timestamp('noted_at', { mode: 'string' }),
  pause: interval(),
});
const posts = pgTable('posts', {
  id: integer().primaryKey(),
  userId: integer('user_id'),
  title: text(),
  madeAt: timestamp('made_at', { withTimezone: true }),
});
const schema = {
  users,
  posts,
  ofUsers: relations(users, ({ many }) => ({ posts: many(posts) })),
  ofPosts: relations(posts, ({ one }) => ({
    author: one(users, { fields: [posts.userId], references: [users.id] }),
  })),
};

const asJson = (value) =>
  JSON.parse(JSON.stringify(value ?? null, (_, item) => (typeof item === 'bigint' ? String(item) : item)));

const BUILDERS = {
  whole: ({ orm }) => orm.select().from(users).orderBy(users.id),
  nested: ({ orm }) =>
    orm
      .select({ key: users.id, about: { name: users.fullName, tags: users.tags } })
      .from(users)
      .orderBy(users.id),
  joined: ({ orm }) => orm.select().from(users).leftJoin(posts, eq(posts.userId, users.id)).orderBy(users.id),
  aliased({ orm }) {
    const next = alias(users, 'next');
    return orm
      .select({ id: users.id, next })
      .from(users)
      .leftJoin(next, gt(next.id, users.id))
      .orderBy(users.id);
  },
  fragments: ({ orm }) =>
    orm
      .select({
        counted: count(),
        bare: fragment`count(*)`,
        latest: fragment`max(${posts.madeAt})`.mapWith(posts.madeAt),
        quoted: fragment`'$1 it''s' || ${'$2'}::text || $a$ $2 $a$ || E'\\'$2'`.as('quoted'),
      })
      .from(posts)
      .where(gt(posts.madeAt, new Date(0))),
  subquery({ orm }) {
    const titles = orm.select({ name: posts.title, at: posts.madeAt }).from(posts).as('titles');
    return orm.select().from(titles).orderBy(titles.name);
  },
  many: ({ orm }) =>
    orm.query.users.findMany({ with: { posts: { with: { author: true } } }, orderBy: users.id }),
  first: ({ orm }) => orm.query.posts.findFirst({ where: eq(posts.id, 11), with: { author: true } }),
  plain: ({ kysely }) => kysely.selectFrom('users').selectAll().orderBy('id'),
  camel: ({ kysely }) =>
    kysely
      .withPlugin(new CamelCasePlugin())
      .withSchema('public')
      .selectFrom('users')
      .select((eb) => [
        'fullName',
        'profile',
        kyselyFragment`${7}::int + id`.as('luckyNumber'),
        jsonArrayFrom(eb.selectFrom('posts').selectAll().whereRef('userId', '=', 'users.id')).as('allPosts'),
        jsonObjectFrom(eb.selectFrom('posts').select('madeAt').where('id', '=', 11)).as('lastPost'),
      ])
      .where('id', 'in', [1, 2])
      .orderBy('id'),
};

async function show(queries) {
  const server = await start({ test: channel({ queries }) });
  return join(server.url, 'test');
}

describe.each(DRIVERS)('on %s', (kind) => {
  const fresh = useDatabase(kind, postgres);
  // A PGlite folder has one user, so the libraries get a twin of it.
  let twin;
  beforeAll(async () => void (twin = kind === 'pglite' ? await PGlite.create() : undefined), 60_000);
  afterAll(() => twin?.close());

  async function setUp() {
    const { db, url, write, log } = await fresh(SETUP);
    await twin?.exec(`set timezone = 'UTC'; drop table if exists users, posts; ${SETUP}`);
    const pool = twin
      ? { connect: async () => ({ query: (...query) => twin.query(...query), release() {} }) }
      : new pg.Pool({ connectionString: url });
    onTestFinished(() => pool.end?.());
    return {
      db,
      log,
      orm: twin ? overPglite(twin, { schema }) : overPg(pool, { schema }),
      kysely: new Kysely({ dialect: new PostgresDialect({ pool }) }),
      write: (statement) => Promise.all([write(statement), twin?.exec(statement)]),
    };
  }

  it('a live builder gives what the builder itself gives, before and after a write', async () => {
    const tools = await setUp();
    const each = (make) => Object.entries(BUILDERS).map(([name, build]) => make(name, build(tools)));
    const awaited = async () =>
      Object.fromEntries(
        await Promise.all(each(async (name, query) => [name, asJson(await query.execute())])),
      );
    const live = await show(() => Object.fromEntries(each((name, query) => [name, tools.db.live(query)])));
    await expect.poll(() => live.state).toEqual(await awaited());
    expect(live.state.whole[0]).toMatchObject({
      big: '9007199254740993',
      seenAt: '2026-01-01T12:00:00.123Z',
    });
    expect([live.state.first, live.state.joined[1].posts]).toEqual([null, null]);
    await tools.write(WRITE);
    await expect.poll(() => live.state).toEqual(await awaited());
    expect([live.state.first.author.fullName, tools.log]).toEqual(['Bo', []]);
  });

  it.skipIf(isGuest(kind))('liveOne gives the first row or null, and db.as applies', async () => {
    const { db, orm, kysely, write } = await setUp();
    await write(`create role reader; grant usage on schema public to reader; grant select on users to reader;
      alter table users enable row level security;
      create policy own on users using (id = current_setting('app.user')::int)`);
    const as = (id) => db.as({ role: 'reader', settings: { 'app.user': id } });
    const live = await show(() => ({
      select: as(1).liveOne(orm.select({ id: users.id }).from(users)),
      other: as(2).liveOne(orm.select({ id: users.id }).from(users)),
      first: as(2).liveOne(orm.query.users.findFirst({ columns: { id: true } })),
      kysely: as(2).live(kysely.selectFrom('users').select('id')),
      nobody: as(3).liveOne(kysely.selectFrom('users').select('id')),
    }));
    await expect
      .poll(() => live.state)
      .toEqual({ select: { id: 1 }, other: { id: 2 }, first: { id: 2 }, kysely: [{ id: 2 }], nobody: null });
  });

  it('equal builders share a result, and those with one statement but another shape do not', async () => {
    const tools = await setUp();
    const { db, orm, kysely } = tools;
    for (const build of Object.values(BUILDERS))
      expect(db.live(build(tools)).key).toBe(db.live(build(tools)).key);

    const ada = (fields) => orm.select(fields).from(users).where(eq(users.id, 1));
    const plus = (amount) => ada({ id: fragment`"id"`.mapWith((id) => id + amount) });
    const named = kysely.selectFrom('users').select('full_name').where('id', '=', 1);
    const limited = { columns: { id: true }, limit: 1, orderBy: users.id };
    const queries = [
      [ada({ id: users.id }), [{ id: 1 }]],
      [ada({ key: users.id }), [{ key: 1 }]],
      [ada({ user: { id: users.id } }), [{ user: { id: 1 } }]],
      [overPg.mock().select({ alone: users.id }).from(users).where(eq(users.id, 1)), [{ alone: 1 }]],
      [plus(1), [{ id: 2 }]],
      [plus(2), [{ id: 3 }]],
      [orm.query.users.findMany(limited), [{ id: 1 }]],
      [orm.query.users.findFirst(limited), { id: 1 }],
      [named, [{ full_name: 'Ada' }]],
      [named.withPlugin(new CamelCasePlugin()), [{ fullName: 'Ada' }]],
      [named.withPlugin(new CamelCasePlugin({ maintainNestedObjectKeys: true })), [{ fullName: 'Ada' }]],
    ];
    expect(new Set(queries.map(([query]) => db.live(query).key)).size).toBe(queries.length);
    const live = await show(() => ({ ...queries.map(([query]) => db.live(query)) }));
    await expect.poll(() => live.state).toEqual({ ...queries.map(([, rows]) => rows) });
  });

  it('anything but a select is refused, and not run', async () => {
    const { db, orm, kysely } = await setUp();
    for (const wrong of [
      orm.delete(users).returning(),
      orm.update(users).set({ fullName: '' }),
      orm.insert(posts).values({ id: 12 }),
      orm.select(),
      orm.select().from(users).prepare('all'),
      orm.select().from(users).as('all'),
      orm.query.users,
      fragment`select 1`,
      kysely.deleteFrom('users').returningAll(),
      kysely.selectFrom('users').selectAll().compile(),
      kyselyFragment`select 1`,
      Promise.resolve([]),
      'select 1',
      null,
    ])
      expect(() => db.live(wrong)).toThrow(/select from Drizzle or Kysely/);
    const byId = orm.query.users.findMany({ where: eq(users.id, fragment.placeholder('id')) });
    expect(() => db.liveOne(byId)).toThrow('placeholder');
    expect([await orm.$count(users), await orm.$count(posts)]).toEqual([2, 1]);
  });
});
