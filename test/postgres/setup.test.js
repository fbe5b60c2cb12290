import { readFileSync } from 'node:fs';
import { connect, sql } from 'live-template-kit/postgres';
import { beforeAll, describe, expect, it } from 'vitest';
import { MIGRATIONS } from '../../dist/lib/server/postgres/schema.js';
import { serve } from '../support/channels.js';
import { open, usePostgres } from '../support/database.js';
import { psql } from '../support/postgres-server.js';
import { as, obey, printedSql } from '../support/roles.js';

const postgres = usePostgres();
beforeAll(() => psql(postgres.url(), 'create role app login'));

/** Counts each DDL statement that `app` starts, even one that fails: a sequence is not rolled back. */
const TABLES = `
  create table notes (id int primary key, owner int, "Odd ""%s$setup$" text);
  create table events (id int primary key) partition by range (id);
  create table events_1 partition of events for values from (0) to (100);
  grant select, insert on notes, events to app;
  create sequence ddl;
  create function count_ddl() returns event_trigger language plpgsql security definer as $$
    begin if session_user = 'app' then perform nextval('public.ddl'); end if; end $$;
  create event trigger count_ddl on ddl_command_start execute function count_ddl()`;
const ranDdl = async (url) => (await psql(url, 'select is_called from ddl'))[0].is_called;
const failure = (promise) => promise.then(undefined, ({ message }) => message);

async function database(...flags) {
  const url = await postgres.newDatabase();
  await psql(url, TABLES);
  if (flags.length) await psql(url, printedSql(...flags));
  return url;
}

const showNotes = (db) =>
  serve({ notes: { queries: () => ({ rows: db.live(sql`select id from notes order by id`) }) } }).join(
    'notes',
  );

describe.each(['triggers', 'wal'])('setup: false with %s', (feed) => {
  it('serves rooms, live queries and listeners as a role that owns nothing', async () => {
    const flags = ['--feed', feed, '--role', 'app', '--live', 'notes:owner', '--live', 'events'];
    const url = await database(...flags, '--listen', 'notes', '--listen', 'events');
    await psql(url, printedSql(...flags));
    const { db, log } = await open(as('app', url), { feed, setup: false });
    const heard = [];
    for (const table of ['notes', 'events'])
      await db.onChange(table, { table }, ([{ record, old }]) => heard.push([record.id, old?.owner]));
    const visitor = await serve({
      room: {
        persist: db,
        shared: () => ({ added: 0 }),
        queries: () => ({
          notes: db.live(sql`select id from notes where owner = ${7}`),
          events: db.live(sql`select id from events`),
        }),
        events: {
          async add(_, { shared }) {
            await db.query(sql`insert into notes values (1, 7)`);
            shared.added++;
          },
        },
      },
    }).join('room');
    await visitor.send('add');
    expect(visitor.state).toEqual({ added: 1, notes: [{ id: 1 }], events: [] });
    await psql(url, 'update notes set owner = 8; insert into events_1 values (2)');
    await expect.poll(() => visitor.state).toEqual({ added: 1, notes: [], events: [{ id: 2 }] });
    await expect.poll(() => heard.map(String).sort()).toEqual(['1,', '1,7', '2,']);
    expect(log).toEqual([]);
    await db.removeListener('notes');
    await db.removeListener('events');
    await db.close();
    expect(await ranDdl(url)).toBe(false);
  });

  it('names what is missing, and works once that is run', async () => {
    const url = await database();
    const options = { feed, setup: false };
    await psql(url, 'alter role app with replication');
    const noSchema = await failure(connect(as('app', url), options));
    expect(noSchema).toContain('is not set up');
    await obey(url, noSchema);
    if (feed === 'wal') await obey(url, await failure(connect(as('app', url), options)));

    const { db, log } = await open(as('app', url), options);
    const visitor = await showNotes(db);
    await psql(url, 'insert into notes values (1)');
    await expect.poll(() => visitor.state.rows).toEqual([{ id: 1 }]);
    expect(log).toEqual([expect.stringMatching(/each second.*--live public.notes$/)]);

    const heard = [];
    const listen = () => db.onChange('mail', { table: 'notes' }, ([{ record }]) => heard.push(record.id));
    await obey(url, await failure(listen()));
    await listen();
    await psql(url, 'insert into notes values (2)');
    await expect.poll(() => heard).toEqual([2]);
    await db.removeListener('mail');
    expect(await ranDdl(url)).toBe(false);
  });
});

describe('setup: false', () => {
  it('hands the removal of triggers to an administrator', async () => {
    const url = await database('--role', 'app', '--live', 'notes:owner', '--listen', 'notes');
    const triggers = () => psql(url, `select from pg_trigger where tgname ~ 'live_template'`);
    const { db, log } = await open(as('app', url), { setup: false });
    await db.onChange('mail', { table: 'notes' }, () => {});
    await db.removeListener('mail');
    await obey(url, log[0]);
    expect(await triggers()).toHaveLength(4);
    await obey(url, await failure(db.removeTriggers()));
    expect([await triggers(), await ranDdl(url)]).toEqual([[], false]);
  });

  it('names the grants that a role lacks on our schema', async () => {
    const url = await database('--live', 'notes');
    const message = await failure(connect(as('app', url), { setup: false }));
    expect(message).toContain('may not use the schema');
    await obey(url, message);
    await open(as('app', url), { setup: false });
  });
});

describe('live-template sql', () => {
  it('upgrades an older schema, and leaves its functions to that schema’s owner', async () => {
    const url = await database();
    await psql(url, `grant create on database ${url.split('/').at(-1)} to app`);
    await psql(as('app', url), readFileSync('test/fixtures/schema-1.sql', 'utf8'));
    const message = await failure(connect(as('app', url), { setup: false }));
    expect(message).toContain(`has version 1, and this release needs ${MIGRATIONS.length}`);
    await obey(url, message);
    const { db } = await open(as('app', url), { setup: false });
    expect(await db.query(sql`select topic from live_template.rooms`)).toEqual([{ topic: 'room:é' }]);
    expect(
      await psql(url, `select proowner::regrole from pg_proc where oid = 'live_template.log'::regproc`),
    ).toEqual([{ proowner: 'app' }]);
  });

  it('takes any name, and keeps only the functions that triggers use', async () => {
    const url = await database('--live', 'notes:OWNER');
    await psql(url, printedSql('--live', 'public.notes:"Odd ""%s$setup$",id'));
    expect(await psql(url, `select prosrc from pg_proc where proname ~ '^signal_'`)).toEqual([
      { prosrc: expect.stringContaining('r."Odd ""%s$setup$"') },
    ]);
  });

  it('changes nothing for a wrong column, or where publishing would break a table’s updates', async () => {
    const url = await database('--feed', 'wal');
    await expect(psql(url, printedSql('--live', 'notes:ownr'))).rejects.toThrow('"ownr" does not exist');
    await psql(url, 'create table keyless (n int)');
    await expect(psql(url, printedSql('--feed', 'wal', '--live', 'keyless'))).rejects.toThrow(
      'replica identity',
    );
    expect(await psql(url, 'table pg_publication_tables')).toEqual([]);
  });

  it.each([
    [['--live', 'a,b'], 'takes one table'],
    [['--listen', 'a:b'], 'takes one table'],
    [['--live', 't:a,b,c,d', '--live', 't:e,f,g'], 'at most 6 columns'],
    [['--feed', 'log'], 'triggers or wal'],
    [['--publication', 'p'], 'needs --feed wal'],
    [['notes'], 'Usage'],
  ])('refuses %j', (flags, message) => expect(() => printedSql(...flags)).toThrow(message));
});
