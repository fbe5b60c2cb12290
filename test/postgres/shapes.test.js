import { json } from 'node:stream/consumers';
import { Shape, ShapeStream } from '@electric-sql/client';
import { createCollection } from '@tanstack/db';
import { electricCollectionOptions } from '@tanstack/electric-db-collection';
import { formats, sql } from 'live-template-kit/postgres';
import { describe, expect, it, onTestFinished } from 'vitest';
import { KINDS, useDatabase, usePostgres } from '../support/database.js';
import { serveHttp } from '../support/wire.js';

const postgres = usePostgres();

const TODOS = `create table todos (id int primary key, title text, owner text, "größe✓" int8, tags text[], done boolean default false, secret text);
  insert into todos values (1, 'mine', 'me', 9007199254740993, '{"a b",NULL}', true, 's'), (2, 'theirs', 'them', null, null, false, 's')`;

function sync(url, params) {
  const stop = new AbortController();
  onTestFinished(() => stop.abort());
  const errors = [];
  const stream = new ShapeStream({
    url,
    params,
    signal: stop.signal,
    onError: (error) => void errors.push(error.status),
  });
  const messages = [];
  stream.subscribe((batch) => void messages.push(...batch));
  const shape = new Shape(stream);
  return {
    shape,
    messages,
    errors,
    titles: () => expect.poll(() => shape.currentRows.map(({ title }) => title).sort()),
  };
}

describe.each(KINDS)('HTTP sync on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  async function serveTodos(options) {
    const served = await database(TODOS);
    const access = { owner: 'me' };
    const handler = served.db.shapes(
      () =>
        access.owner && {
          table: 'todos',
          where: sql`owner = ${access.owner}`,
          columns: ['title', 'größe✓', 'tags', 'done'],
        },
      options,
    );
    return { ...served, access, handler, url: await serveHttp(handler) };
  }

  it('keeps Electric’s client equal to the shape, which the client cannot widen', async () => {
    const { url, write, db } = await serveTodos({ longPollMs: 300 });
    const { shape, messages, titles } = sync(url, {
      table: 'pg_authid',
      where: 'true',
      columns: ['id', 'secret'],
    });
    expect(await shape.rows).toEqual([
      { id: 1, title: 'mine', 'größe✓': 9007199254740993n, tags: ['a b', null], done: true },
    ]);
    const { txid } = await db
      .writer()
      .allow('todos', { columns: ['owner'] })
      .apply([{ type: 'update', table: 'todos', key: { id: 2 }, values: { owner: 'me' } }]);
    await titles().toEqual(['mine', 'theirs']);
    expect(messages.findLast(({ key }) => key)).toMatchObject({
      key: '"public"."todos"/"2"',
      headers: { operation: 'insert', txids: [txid] },
    });
    await write(
      `update todos set id = 3, title = 'moved' where id = 1; update todos set owner = 'them' where id = 2`,
    );
    await titles().toEqual(['moved']);
    await write(`update todos set title = 'changed'`);
    await titles().toEqual(['changed']);
    await write('truncate todos');
    await titles().toEqual([]);
  });

  it('works the shape out again at an interrupt, and can refuse then', async () => {
    const { url, access, handler } = await serveTodos({ longPollMs: 600_000 });
    const { messages, errors, titles } = sync(url);
    await titles().toEqual(['mine']);
    access.owner = 'them';
    expect(handler.interrupt(() => false)).toBe(0);
    await expect.poll(() => handler.interrupt((request) => request.url.includes('live=true'))).toBe(1);
    await titles().toEqual(['theirs']);
    expect(messages).toContainEqual({ headers: { control: 'must-refetch' } });
    access.owner = undefined;
    await expect.poll(() => (handler.interrupt(), errors)).toEqual([403]);
  });

  it('starts a client again when it is too far behind, or a column has another type', async () => {
    const { url, write } = await serveTodos();
    const { shape, titles } = sync(url);
    await titles().toEqual(['mine']);
    await write(`insert into todos (id, owner) select generate_series(10, 10100), 'me'`);
    await expect.poll(() => shape.currentRows.length).toBe(10_092);
    await write('delete from todos where id > 1; alter table todos alter title type int using 7');
    await titles().toEqual([7]);
  });

  it('gives a new client a column that was added, and starts the others again', async () => {
    const { db, write } = await database(TODOS);
    const url = await serveHttp(db.shapes(() => ({ table: 'todos' })));
    const first = sync(url).shape;
    await first.rows;
    await write('alter table todos add rank int default 7');
    expect((await sync(url).shape.rows)[0].rank).toBe(7);
    await expect.poll(() => first.currentRows[0]?.rank).toBe(7);
  });

  it('starts a waiting client again when a column is added or takes a null, or the key changes', async () => {
    const { db, write } = await database(`${TODOS}; alter table todos alter title set not null`);
    const url = await serveHttp(db.shapes(() => ({ table: 'todos' }), { longPollMs: 600_000 }));
    const { shape, titles, errors } = sync(url);
    await shape.rows;
    await write('alter table todos add rank int; update todos set rank = 7');
    await expect.poll(() => shape.currentRows[0]?.rank).toBe(7);
    await write('alter table todos alter title drop not null; update todos set title = null where id = 2');
    await titles().toEqual(['mine', null]);
    await write(`alter table todos drop constraint todos_pkey, add primary key (id, owner);
      insert into todos (id, title, owner) values (1, 'twin', 'them')`);
    await titles().toEqual(['mine', null, 'twin']);
    expect(errors).toEqual([]);
  });

  it('gives old values and whole deleted rows to a client that asks for a full replica', async () => {
    const { url, write } = await serveTodos();
    const [full, plain] = [sync(url, { replica: 'full' }), sync(url)];
    const [[row]] = await Promise.all([full.shape.rows, plain.shape.rows]);
    await write(`update todos set title = 'new', done = null`);
    for (const client of [full, plain]) await client.titles().toEqual(['new']);
    await write('delete from todos');
    for (const client of [full, plain]) await client.titles().toEqual([]);
    const changesOf = ({ messages }) =>
      messages
        .filter(({ key }) => key)
        .slice(1)
        .map(({ value, old_value }) => ({ value, old_value }));
    const value = { ...row, title: 'new', done: null };
    expect(changesOf(full)).toEqual([{ value, old_value: { title: 'mine', done: true } }, { value }]);
    expect(changesOf(plain)).toEqual([{ value }, { value: { id: 1 } }]);
  });

  it('gives a domain as its base type, however deep and also in an array', async () => {
    const { db } =
      await database(`create domain one as int; create domain two as one; create domain list as two[]; create domain long_list as list;
      create table t (id two primary key, items two[] not null, list long_list); insert into t values (1, '{2,NULL}', '{3}')`);
    const { shape } = sync(await serveHttp(db.shapes(() => ({ table: 't' }))));
    expect(await shape.rows).toEqual([{ id: 1, items: [2, null], list: [3] }]);
  });

  it('answers bad requests clearly, and lets nothing be cached', async () => {
    const { url } = await serveTodos();
    const get = (query) => fetch(`${url}?${query}`);
    for (const query of [
      '',
      'offset=x',
      'offset=0_0',
      'offset=-1&replica=all',
      'offset=-1&subset__where=true',
    ])
      expect((await get(query)).status).toBe(400);
    const first = await get('offset=-1');
    expect(first.headers.get('cache-control')).toBe('private, no-store');
    for (const query of [
      'offset=0_0&handle=old',
      `offset=7_0&handle=${first.headers.get('electric-handle')}`,
    ])
      expect((await get(query)).status).toBe(409);
  });

  it('takes an optimistic write from TanStack DB there and back', async () => {
    const { db } = await database(TODOS);
    const writer = db.writer().allow('todos', {
      columns: ['id', 'title'],
      before: ({ values }) => (values.title &&= values.title.toUpperCase()),
    });
    const shapes = db.shapes(() => ({ table: 'todos', columns: ['title'] }));
    const url = await serveHttp(async (request, response) =>
      request.method === 'POST'
        ? response.end(JSON.stringify(await writer.apply(await json(request), { format: formats.tanstack })))
        : shapes(request, response),
    );
    async function save({ transaction }) {
      const mutations = transaction.mutations.map((mutation) => ({ ...mutation, collection: undefined }));
      const result = await (await fetch(url, { method: 'POST', body: JSON.stringify(mutations) })).json();
      if (!result.ok) throw new Error(result.errors[0].message);
      return { txid: result.txid };
    }
    const todos = createCollection(
      electricCollectionOptions({
        shapeOptions: { url, params: { table: 'todos' } },
        getKey: ({ id }) => id,
        onInsert: save,
        onUpdate: save,
        onDelete: save,
      }),
    );
    onTestFinished(() => todos.cleanup());
    await todos.preload();
    const insert = todos.insert({ id: 3, title: 'new' });
    expect(todos.get(3).title).toBe('new');
    await insert.isPersisted.promise;
    await todos.update(1, (todo) => void (todo.title = 'edited')).isPersisted.promise;
    await todos.delete(2).isPersisted.promise;
    await expect(todos.insert({ id: 4, owner: 'me' }).isPersisted.promise).rejects.toThrow(
      'may not be written',
    );
    await expect.poll(() => todos.toArray.map(({ title }) => title)).toEqual(['EDITED', 'NEW']);
    expect(await db.query(sql`select title from todos order by id`)).toEqual([
      { title: 'EDITED' },
      { title: 'NEW' },
    ]);
  });
});

it('a long poll is answered when the database closes, unless something else has answered it', async () => {
  const { db } = await useDatabase('pg', postgres)(TODOS);
  const handler = db.shapes(() => ({ table: 'todos' }), { longPollMs: 600_000 });
  const handled = [];
  const url = await serveHttp(
    (request, response) => (
      handled.push(handler(request, response)),
      request.url.endsWith('impatient') && response.writeHead(504).end()
    ),
  );
  const { headers } = await fetch(`${url}?offset=-1`);
  const poll = (more = '') =>
    fetch(
      `${url}?live=true&offset=${headers.get('electric-offset')}&handle=${headers.get('electric-handle')}${more}`,
    );
  const waiting = poll();
  expect((await poll('&impatient')).status).toBe(504);
  await expect.poll(() => handled.length).toBe(3);
  await db.close();
  expect((await waiting).status).toBe(503);
  await Promise.all(handled);
});
