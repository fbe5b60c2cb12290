import { setTimeout as pause } from 'node:timers/promises';
import { channel, createServer } from '../../dist/lib/server/index.js';
import { connect, sql } from '../../dist/lib/server/postgres/index.js';
import { median, table, target } from '../report.js';
import { clientOf, until, visit } from './support.js';

async function medianOf(work) {
  const times = [];
  for (let round = 0; round < 100; round++) {
    await pause(10);
    times.push(await work());
  }
  return median(times);
}

/** A fast query and clicks, before and while another client keeps a 2 s query running by writing to its table. */
export async function slowNeighbour(postgres) {
  const url = await postgres.newDatabase();
  const [writer, other] = [await clientOf(url), await clientOf(url)];
  await writer.query('create table fast as select 0 as n; create table slow as select 0 as n');
  const db = await connect(url);
  const events = {
    click: (_, { state }) => state.clicks++,
    read: async (_, { state }) => (state.clicks += (await db.query(sql`select`)).length),
  };
  const showing = (statement) =>
    channel({ state: () => ({ clicks: 0 }), queries: () => ({ row: db.liveOne(statement) }), events });
  const server = createServer({
    channels: { fast: showing(sql`select n from fast`), slow: showing(sql`select n, pg_sleep(2) from slow`) },
  });
  const origin = await server.listen(0);
  const [fast, slow] = [await visit(origin, 'fast'), await visit(origin, 'slow')];

  let n = 0;
  const timed = async (work) => {
    const start = performance.now();
    await work();
    return performance.now() - start;
  };
  const WORKS = {
    async 'commit to patch, another channel'() {
      await writer.query(`update fast set n = ${++n}`);
      return timed(() => until(fast, ({ row }) => row.n === n));
    },
    'a click, another channel': () => timed(() => fast.pushEvent('click')),
    'a click, the slow channel': () => timed(() => slow.pushEvent('click')),
    'a click that reads, the slow channel': () => timed(() => slow.pushEvent('read')),
  };
  const rows = {};
  for (const [name, work] of Object.entries(WORKS)) {
    await medianOf(work);
    rows[name] = { 'alone, ms': await medianOf(work) };
  }
  const writing = setInterval(() => other.query('update slow set n = n + 1'), 50);
  for (const [name, work] of Object.entries(WORKS)) {
    const ms = await medianOf(work);
    Object.assign(rows[name], { 'beside it, ms': ms, ratio: ms / rows[name]['alone, ms'] });
  }
  clearInterval(writing);
  for (const live of [fast, slow]) live.disconnect();
  await server.close();
  await Promise.all([db.close(), writer.end(), other.end()]);

  table('Beside a 2 s query whose table is written 20 times a second', rows);
  for (const [name, { ratio }] of Object.entries(rows)) target(`${name} ÷ alone`, ratio, '<=', 2);
}
