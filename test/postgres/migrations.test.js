import { readFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { MIGRATIONS } from '../../dist/lib/server/postgres/schema.js';
import { serve } from '../support/channels.js';
import { open, usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';

const postgres = usePostgres();
const versions = MIGRATIONS.map((_, index) => index + 1);

it.each(versions)('what version %i stored opens whole', async (version) => {
  const url = await postgres.newDatabase();
  await psql(url, 'create table people (id int primary key, name text)');
  for (const step of versions.slice(0, version))
    await psql(url, readFileSync(`test/fixtures/schema-${step}.sql`, 'utf8'));
  const { db, write } = await open(url);
  expect(await write('table live_template.version')).toEqual([{ version: versions.at(-1) }]);

  const server = serve({
    'room:*': {
      persist: db,
      shared: () => ({ rows: [], rung: false }),
      messages: { ring: (_, { shared }) => (shared.rung = true) },
    },
  });
  const visitor = await server.join('room:é');
  await server.advance(2000);
  expect(visitor.state).toEqual({ rows: [{ text: 'one\0' }, { text: 'two' }], rung: true });

  const names = [];
  const listener = await db.onChange('mail', { table: 'people' }, ([{ record }]) => names.push(record.name));
  await write(`insert into people values (3, 'new')`);
  await expect.poll(() => names).toContain('new');
  await listener.replay();
  expect(names).toEqual(version < 2 ? ['new'] : ['waiting', 'new', 'aside']);
});

it.each(versions)('a restore of version %i without its rows opens', async (version) => {
  const url = await postgres.newDatabase();
  await psql(url, 'create table people (id int primary key, name text)');
  for (const step of versions.slice(0, version))
    await psql(url, readFileSync(`test/fixtures/schema-${step}.sql`, 'utf8'));
  const tables = await psql(url, `select tablename from pg_tables where schemaname = 'live_template'`);
  await psql(url, `truncate ${tables.map(({ tablename }) => `live_template.${tablename}`).join()}`);
  const { write } = await open(url);
  expect(await write('select version, position from live_template.version, live_template.log_head')).toEqual([
    { version: versions.at(-1), position: '0' },
  ]);
});
