import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import pg from 'pg';
import { channel, createServer } from '../../dist/lib/server/index.js';
import { connect, sql } from '../../dist/lib/server/postgres/index.js';
import { median, table, target } from '../report.js';
import { ownRows } from './own-rows.js';
import { slowNeighbour } from './slow-neighbour.js';
import { clientOf, rateOf, until, visit, withPostgres } from './support.js';

const SELECT = sql`select id, label from items where id <= 100 order by id`;
const TABLE = `create table items (id int primary key, label text, user_id int); insert into items select n, 'row ' || n, n from generate_series(1, 10000) n`;

let runs = 0;
const { query } = pg.Client.prototype;
pg.Client.prototype.query = function (given, ...rest) {
  if (given.text === SELECT.text) runs++;
  return query.call(this, given, ...rest);
};

async function fresh(postgres) {
  const url = await postgres.newDatabase();
  const writer = await clientOf(url);
  await writer.query(TABLE);
  return { url, writer };
}

async function bare(postgres) {
  const { url, writer } = await fresh(postgres);
  const listener = await clientOf(url);
  await listener.query('listen changed');
  return {
    async change(label) {
      const shown = once(listener, 'notification').then(() => listener.query(SELECT.text));
      await writer.query(`update items set label = '${label}' where id = 1; notify changed`);
      const start = performance.now();
      if ((await shown).rows[0].label !== label) throw new Error('The rows are wrong.');
      return performance.now() - start;
    },
    close: () => Promise.all([writer.end(), listener.end()]),
  };
}

async function ours(postgres, feed) {
  const { url, writer } = await fresh(postgres);
  const db = await connect(url, { feed });
  const server = createServer({
    channels: { items: channel({ queries: () => ({ rows: db.live(SELECT) }) }) },
  });
  const origin = await server.listen(0);
  const visitors = [await visit(origin, 'items')];
  return {
    add: async () => visitors.push(await visit(origin, 'items')),
    async change(label) {
      await writer.query(`update items set label = '${label}' where id = 1`);
      const start = performance.now();
      await Promise.all(visitors.map((live) => until(live, ({ rows }) => rows[0].label === label)));
      return performance.now() - start;
    },
    async close() {
      for (const live of visitors) live.disconnect();
      await server.close().then(() => Promise.all([db.close(), writer.end()]));
    },
  };
}

/** The watcher has gone, so this is the cost to the writers alone, with a server that still listens. */
async function writeRate(postgres, feed, prepare) {
  const { url, writer } = await fresh(postgres);
  const db = feed && (await connect(url, { feed }));
  await prepare?.(db);
  const writers = await Promise.all(Array.from({ length: 8 }, () => clientOf(url)));
  const { rate } = await rateOf(
    writers.map(
      (client, id) => () => client.query('update items set label = random() where id = $1', [id + 1]),
    ),
    1000,
  );
  await db?.removeListener('idle');
  await Promise.all([db?.close(), ...[writer, ...writers].map((client) => client.end())]);
  return rate;
}

async function watch(db, statements) {
  const queries = () => Object.fromEntries(statements.map((statement, index) => [index, db.live(statement)]));
  const server = createServer({ channels: { items: channel({ queries }) } });
  const live = await visit(await server.listen(0), 'items');
  // The feed is told of the columns that queries filter on a moment after their first results.
  await pause(300);
  live.disconnect();
  await server.close();
}

const watchOnce = (db) => watch(db, [SELECT]);
const watchEach = (db) =>
  watch(
    db,
    [1, 2, 3, 4, 5].map((user) => sql`select id from items where user_id = ${user}`),
  );

async function oneQuery(postgres) {
  const contenders = {
    'bare NOTIFY and SELECT': await bare(postgres),
    triggers: await ours(postgres, 'triggers'),
    wal: await ours(postgres, 'wal'),
  };
  const times = Object.fromEntries(Object.keys(contenders).map((name) => [name, []]));
  for (let round = 0; round < 600; round++) {
    for (const [name, { change }] of Object.entries(contenders))
      times[name].push(await change(`new ${round}`));
  }
  const ms = Object.fromEntries(Object.entries(times).map(([name, all]) => [name, median(all.slice(200))]));

  const { triggers } = contenders;
  for (let visitors = 1; visitors < 1000; visitors++) await triggers.add();
  runs = 0;
  for (let round = 0; round < 10; round++) await triggers.change(`for all ${round}`);
  const runsForEach = runs / 10;
  for (const { close } of Object.values(contenders)) await close();

  table('A live query of 100 rows', { 'commit to patch, ms': ms });
  for (const feed of ['triggers', 'wal'])
    target(`commit to patch, ${feed} ÷ bare`, ms[feed] / ms['bare NOTIFY and SELECT'], '<=', 3);
  target('runs for one change, with 1,000 visitors', runsForEach, '=', 1);
}

async function writers(postgres) {
  const SETUPS = {
    nothing: [],
    'live queries, triggers': ['triggers', watchOnce],
    'a query for each visitor, triggers': ['triggers', watchEach],
    'live queries, wal': ['wal', watchOnce],
    'a query for each visitor, wal': ['wal', watchEach],
    'a listener, triggers': ['triggers', (db) => db.onChange('idle', { table: 'items' }, () => {})],
    'a listener, wal': ['wal', (db) => db.onChange('idle', { table: 'items' }, () => {})],
  };
  const rates = Object.fromEntries(Object.keys(SETUPS).map((name) => [name, []]));
  for (let round = 0; round < 7; round++) {
    for (const [name, setup] of Object.entries(SETUPS)) rates[name].push(await writeRate(postgres, ...setup));
  }

  table(
    '8 writers of one row each',
    Object.fromEntries(
      Object.entries(rates).map(([name, all]) => [
        name,
        { 'commits a second': median(all), share: median(all) / median(rates.nothing) },
      ]),
    ),
  );
}

const WORKS = { oneQuery, ownRows, slowNeighbour, writers };
await withPostgres(async (postgres) => {
  for (const name of process.env.WORK?.split(',') ?? Object.keys(WORKS)) await WORKS[name](postgres);
});
