import { formats, sql } from 'live-template-kit/postgres';
import { describe, expect, it } from 'vitest';
import { isGuest, DRIVERS, useDatabase, usePostgres } from '../support/database.js';

const postgres = usePostgres();

const TABLES = `
  create table lists (id int primary key); insert into lists values (1);
  create table todos (id int primary key, title varchar(20) not null unique, owner text, list int references lists,
    rank int check (rank > 0), tags jsonb, "odd "" name" text[]);
  insert into todos (id, title, owner) values (1, 'mine', 'me'), (2, 'theirs', 'them');`;
const columns = ['id', 'title', 'list', 'rank', 'tags', 'odd " name'];

const insert = (values, table = 'todos') => ({ type: 'insert', table, values });
const update = (id, values) => ({ type: 'update', table: 'todos', key: { id }, values });
const remove = (id) => ({ type: 'delete', table: 'todos', key: { id } });
const titles = async (db) =>
  (await db.query(sql`select title from todos order by id`)).map(({ title }) => title);

describe.each(DRIVERS)('the writer on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  it('applies a batch in one transaction, and returns its id', async () => {
    const { db } = await database(TABLES);
    const odd = { tags: ['a', { b: 1 }], 'odd " name': [`'); --`] };
    const result = await db
      .writer()
      .allow('todos', { columns })
      .apply([
        insert({ id: 3, title: 'new', ...odd }),
        update(1, { title: 'changed' }),
        remove(2),
        update(3, {}),
      ]);
    expect(await db.query(sql`select distinct xmin::text::int8 as txid, true as ok from todos`)).toEqual([
      result,
    ]);
    expect(await titles(db)).toEqual(['changed', 'new']);
    expect(await db.query(sql`select tags, "odd "" name" from todos where id = 3`)).toEqual([odd]);
  });

  it('allows only the tables and columns named, under the client’s name', async () => {
    const { db } = await database(TABLES);
    expect((await db.writer().apply([remove(1)])).errors).toMatchObject([
      { operation: 0, message: expect.stringContaining('not allowed') },
    ]);
    const writer = db.writer().allow('todos', { as: 'tasks', columns });
    const { errors } = await writer.apply([
      remove(1),
      insert({ id: 3, title: 'x' }, 'tasks'),
      insert({ owner: 'me' }, 'tasks'),
      insert({}, 'constructor'),
    ]);
    expect(errors.map(({ operation, fields }) => [operation, fields])).toEqual([
      [0, {}],
      [2, { owner: 'may not be written' }],
      [3, {}],
    ]);
    expect((await writer.apply([insert({ id: 3, title: 'x' }, 'tasks')])).ok).toBe(true);
  });

  it('runs every check before it touches the database', async () => {
    const { db } = await database();
    const writer = db
      .writer()
      .allow('absent', { columns, check: ({ type }, { context }) => context.may[type] });
    const batch = [insert({}, 'absent'), { ...remove(1), table: 'absent' }];
    expect(await writer.apply(batch, { context: { may: { insert: true } } })).toEqual({
      ok: false,
      errors: [{ operation: 1, message: 'This delete is not allowed.', fields: {} }],
    });
    await expect(writer.apply(batch.slice(0, 1), { context: { may: { insert: true } } })).rejects.toThrow(
      'no table absent',
    );
  });

  it('loads, validates, and runs before and after in the transaction', async () => {
    const { db } = await database(TABLES);
    const writer = db.writer().allow('todos', {
      columns,
      load: ({ key }, { tx, context }) =>
        tx.query(sql`select * from todos where id = ${key.id} and owner = ${context.user}`),
      validate: ({ title }) => ({ title: title.length < 3 && 'is too short' }),
      before: ({ values }, { context }) => (values.owner = context.user),
      after: ({ type }, { tx, row }) =>
        type === 'insert' && tx.query(sql`insert into lists values (${row.id})`),
    });
    const apply = (...batch) => writer.apply(batch, { context: { user: 'me' } });
    const good = insert({ id: 3, title: 'new' });
    expect((await apply(good, remove(2))).errors).toEqual([
      { operation: 1, message: 'There is no such row.', fields: {} },
    ]);
    expect((await apply(good, update(1, { title: 'x' }))).errors).toMatchObject([
      { operation: 1, fields: { title: 'is too short' } },
    ]);
    expect(await titles(db)).toEqual(['mine', 'theirs']);
    expect((await apply(good, update(1, { rank: 2 }))).ok).toBe(true);
    expect(await db.query(sql`select owner from todos join lists using (id) where id = 3`)).toEqual([
      { owner: 'me' },
    ]);
  });

  it('turns Postgres’s errors into errors by field, and writes nothing', async () => {
    const { db } = await database(TABLES);
    const writer = db.writer().allow('todos', { columns });
    for (const [values, fields] of [
      [{ title: 'theirs' }, { title: 'is taken' }],
      [{ title: null }, { title: 'is required' }],
      [{ title: 'x'.repeat(21) }, { title: 'is too long' }],
      [{ title: 'a\0' }, { title: 'is not valid' }],
      [{ list: 7 }, { list: 'does not fit a related row' }],
      [{ rank: 0 }, { rank: 'is not valid' }],
      [{ title: 'fine', rank: 'high' }, { rank: 'is not valid' }],
    ]) {
      const { errors } = await writer.apply([insert({ id: 3, title: 'new' }), update(1, values)]);
      expect(errors).toEqual([{ operation: 1, message: expect.not.stringMatching(/todos|theirs/), fields }]);
    }
    expect(await titles(db)).toEqual(['mine', 'theirs']);
  });

  it('names the field of a deferred constraint', async () => {
    const { db } = await database(
      'create table todos (id int primary key, title text unique deferrable initially deferred)',
    );
    const { errors } = await db
      .writer()
      .allow('todos', { columns: ['id', 'title'] })
      .apply([1, 2].map((id) => insert({ id, title: 'same' })));
    expect(errors).toMatchObject([{ fields: { title: 'is taken' } }]);
  });

  async function asMember(setup, rules) {
    const { db } = await database(`${TABLES}
      do 'begin create role member; exception when duplicate_object then end';
      grant usage on schema public to member; ${setup}`);
    const mine = db.as({ role: 'member', settings: { 'app.user': 'me' } });
    const writer = mine.writer().allow('todos', { columns: [...columns, 'owner'], ...rules });
    return { db, apply: (...batch) => writer.apply(batch) };
  }

  const secured = (...policies) => `grant all on todos to member; alter table todos enable row level security;
    ${policies.map((policy, n) => `create policy p${n} on todos ${policy};`).join('')}`;
  const IS_MINE = `(owner = current_setting('app.user'))`;

  it('refuses what a row-level policy forbids', async () => {
    const { db, apply } = await asMember(secured(`using ${IS_MINE}`));
    const good = insert({ id: 3, title: 'new', owner: 'me' });
    for (const [operation, message] of [
      [insert({ id: 4, title: 'forged', owner: 'them' }), 'This row is not allowed.'],
      [update(1, { owner: 'them' }), 'This row is not allowed.'],
      [update(2, { title: 'taken over' }), 'There is no such row.'],
      [remove(2), 'There is no such row.'],
    ])
      expect(await apply(good, operation)).toEqual({
        ok: false,
        errors: [{ operation: 1, message, fields: {} }],
      });
    expect((await apply(good, update(3, { title: 'newer' }), remove(1))).ok).toBe(true);
    expect(await titles(db)).toEqual(['theirs', 'newer']);
  });

  it('inserts a row that the role may not read, and deletes one that it may not update', async () => {
    const { db, apply } = await asMember(
      secured('for insert with check (true)', `for select using (id < 3)`, `for delete using ${IS_MINE}`),
    );
    expect((await apply(remove(2))).ok).toBe(false);
    expect((await apply(insert({ id: 3, title: 'unseen' }), remove(1))).ok).toBe(true);
    expect(await titles(db)).toEqual(['theirs', 'unseen']);
  });

  it.skipIf(isGuest(kind))('keeps to the columns and operations that the role is granted', async () => {
    const rows = [];
    const { db, apply } = await asMember(
      'grant select (id, title), insert (id, title, rank), update (title) on todos to member',
      { after: (_, { row }) => rows.push(row) },
    );
    expect((await apply(insert({ id: 3, title: 'new', rank: 1 }), update(3, { title: 'newer' }))).ok).toBe(
      true,
    );
    expect(rows).toEqual(['new', 'newer'].map((title) => ({ id: 3, title })));
    expect((await apply(update(1, { rank: 2 }))).errors).toMatchObject([
      { fields: { rank: 'may not be written' } },
    ]);
    expect((await apply(remove(1))).errors).toMatchObject([{ message: 'This delete is not allowed.' }]);
    await db.query(sql`revoke update on todos from member; grant delete on todos to member`);
    expect((await apply(remove(1))).ok).toBe(true);
    expect(await titles(db)).toEqual(['theirs', 'newer']);
  });

  it('throws when the application’s own rule lacks a privilege', async () => {
    const after = (_, { tx }) => tx.query(sql`delete from lists`);
    const { apply } = await asMember('grant all on todos to member', { after });
    await expect(apply(remove(1))).rejects.toThrow('permission denied for table lists');
  });

  it('refuses malformed batches without throwing', async () => {
    const { db } = await database(TABLES);
    const writer = db.writer().allow('todos', { columns });
    const bad = [
      null,
      'x',
      {},
      [],
      [null],
      [{}],
      [{ ...remove(1), key: {} }],
      [{ ...remove(1), key: null }],
      [remove({ a: 1 })],
      [update(1, [])],
      [{ ...remove(1), type: 'truncate' }],
      Array(1001).fill(update(1, {})),
    ];
    for (const format of [formats.operations, formats.tanstack])
      for (const batch of bad) expect((await writer.apply(batch, { format })).ok).toBe(false);
    expect(await titles(db)).toEqual(['mine', 'theirs']);
  });

  it('takes a format of the application’s own', async () => {
    const { db } = await database(TABLES);
    await db
      .writer()
      .allow('todos', { columns: [] })
      .apply('1,2', { format: (ids) => ids.split(',').map(remove) });
    expect(await titles(db)).toEqual([]);
  });
});
