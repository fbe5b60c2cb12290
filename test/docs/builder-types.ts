// Only type-checked: a live builder has the type of its rows as JSON.
import { eq, relations } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { bigint, integer, jsonb, pgTable, text, timestamp } from 'drizzle-orm/pg-core';
import type { Generated, Kysely } from 'kysely';
import { sql, type Database } from 'live-template-kit/postgres';
import { useLiveState } from 'live-template-kit/react';
import { channel } from 'live-template-kit/server';

const users = pgTable('users', {
  id: integer().primaryKey(),
  big: bigint({ mode: 'bigint' }).notNull(),
  seenAt: timestamp('seen_at'),
  profile: jsonb().$type<{ pet?: string; tags: string[] }>().notNull(),
});
const posts = pgTable('posts', { userId: integer().notNull(), title: text().notNull() });
const ofUsers = relations(users, ({ many }) => ({ posts: many(posts) }));
const orm = drizzle.mock({ schema: { users, posts, ofUsers } });

declare const db: Database;
declare const kysely: Kysely<{ notes: { id: Generated<number>; at: Date } }>;

export const room = channel({
  queries: () => ({
    all: db.live(orm.select().from(users)),
    joined: db.liveOne(
      orm.select({ id: users.id, posts }).from(users).leftJoin(posts, eq(posts.userId, users.id)).limit(1),
    ),
    many: db
      .as({ role: 'member' })
      .live(orm.query.users.findMany({ columns: { id: true }, with: { posts: true } })),
    first: db.live(orm.query.posts.findFirst()),
    one: db.liveOne(orm.query.posts.findFirst()),
    notes: db.live(kysely.selectFrom('notes').selectAll(), { everyMs: 1000 }),
    plain: db.liveOne<{ n: number }>(sql`select 1 as n`),
  }),
});

type Same<A, B> = 0 extends 1 & A ? false : [A, B] extends [B, A] ? true : false;
export const [state] = useLiveState<typeof room>({ url: '', topic: '' });
type State = Required<NonNullable<typeof state>>;
type Post = { userId: number; title: string };
type User = { id: number; big: string; seenAt: string | null; profile: { pet?: string; tags: string[] } };

true satisfies Same<State['all'], User[]>;
true satisfies Same<State['joined'], { id: number; posts: Post | null } | null>;
true satisfies Same<State['many'], { id: number; posts: Post[] }[]>;
true satisfies Same<State['first'], Post | null>;
true satisfies Same<State['one'], Post | null>;
true satisfies Same<State['notes'], { id: number; at: string }[]>;
true satisfies Same<State['plain'], { n: number } | null>;

// @ts-expect-error: a write.
db.live(orm.delete(users).returning());
// @ts-expect-error: a write.
db.live(orm.insert(posts).values([]).returning());
// @ts-expect-error: a write.
db.live(orm.update(posts).set({}).returning());
// @ts-expect-error: a write.
db.live(kysely.deleteFrom('notes').returningAll());
// @ts-expect-error: it has been run.
db.live(orm.select().from(users).execute());
