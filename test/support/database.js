import { cpSync, mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { connect, sql } from 'live-template-kit/postgres';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { cachedFolder } from '../../scripts/cache.js';
import { root } from '../../scripts/shell.js';
import { psql, startPostgres } from './postgres-server.js';

export const DRIVERS = ['pg', 'pglite'];
/** The drivers with triggers, and a server with the log feed. */
export const KINDS = [...DRIVERS, 'wal'];
export const optionsFor = (kind) => ({ feed: kind === 'wal' ? 'wal' : 'triggers' });

/** A statement from a test's own text. */
export const text = (statement) => sql(Object.assign([statement], { raw: [statement] }));

/** The server's major version. */
export const versionOf = async (db) =>
  (await db.query(sql`select current_setting('server_version_num')::int / 10000 as major`))[0].major;

export function recorder() {
  const log = [];
  return {
    log,
    logger: { warn: (line) => log.push(line), error: (line, cause = '') => log.push(`${line} ${cause}`) },
  };
}

/** One Postgres for a file. The object is filled before the first test. */
export function usePostgres(settings) {
  const postgres = {};
  beforeAll(async () => void Object.assign(postgres, await startPostgres(settings)));
  afterAll(() => postgres.remove?.());
  return postgres;
}

/** With GUEST=1, `useDatabase` connects the trigger feed as a role that owns none of the tests' tables. */
export const isGuest = (kind) => !!process.env.GUEST && kind === 'pg';

async function openAsGuest(url, options) {
  await psql(
    url,
    `do $$ declare other text; begin
      if to_regrole('owns_nothing') is null then create role owns_nothing login noinherit bypassrls; end if;
      for other in select rolname from pg_roles where not rolcanlogin and rolname !~ '^pg_' loop
        execute format('grant %I to owns_nothing', other);
      end loop;
    end $$;
    create schema live_template authorization owns_nothing;
    grant all on all tables in schema public to owns_nothing; alter default privileges grant all on tables to owns_nothing;
    grant all on all sequences in schema public to owns_nothing; alter default privileges grant all on sequences to owns_nothing;
    grant usage on schema public to owns_nothing; alter default privileges grant usage on schemas to owns_nothing`,
  );
  const { log, logger } = recorder();
  // Such a role is always told this. neighbours.test.js checks it.
  const warn = (line) => /session_replication_role/.test(line) || logger.warn(line);
  const { db } = await open(url.replace('postgres@', 'owns_nothing@'), {
    logger: { ...logger, warn },
    ...options,
  });
  return { db, url, log, write: (statement, values) => psql(url, statement, values) };
}

/** Connects until the test ends. `write` goes through another connection, as from psql. */
export async function open(url, options) {
  const { log, logger } = recorder();
  const db = await connect(url, { logger, ...options });
  onTestFinished(() => db.close());
  return { db, url, log, write: (statement, values) => psql(url, statement, values) };
}

/** A new folder with an empty PGlite database. Creating one takes seconds, so it is a copy. */
async function newPgliteFolder() {
  const { version } = JSON.parse(readFileSync(join(root, 'node_modules/@electric-sql/pglite/package.json')));
  const empty = await cachedFolder(`pglite-${version}`, async (folder) => {
    const { PGlite } = await import('@electric-sql/pglite');
    await (await PGlite.create(folder)).close();
  });
  const folder = mkdtempSync(join(tmpdir(), 'live-template-'));
  cpSync(empty, folder, { recursive: true });
  return folder;
}

/** Returns the function that gives a test an empty database of this kind, with `setup` run in it. */
export function useDatabase(kind, postgres) {
  if (kind !== 'pglite') {
    return async (setup = '', options) => {
      const url = await postgres.newDatabase();
      await psql(url, setup);
      return (isGuest(kind) ? openAsGuest : open)(url, { ...optionsFor(kind), ...options });
    };
  }
  // PGlite takes seconds to start, so the tests share one.
  const { log, logger } = recorder();
  let folder, db;
  beforeAll(async () => void (db = await connect((folder = await newPgliteFolder()), { logger })));
  afterAll(async () => (await db?.close(), rmSync(folder, { recursive: true })));
  return async (setup = '') => {
    await db.query(
      text(`drop schema public cascade; create schema public; delete from live_template.rooms; ${setup}`),
    );
    log.length = 0;
    return { db, log, write: (statement) => db.query(text(statement)) };
  };
}
