import { once } from 'node:events';
import { connect as dial, createServer as createProxy } from 'node:net';
import { channel, createServer } from '../../dist/lib/server/index.js';
import { connect, sql } from '../../dist/lib/server/postgres/index.js';
import { median, table, target } from '../report.js';
import { clientOf, until, visit } from './support.js';

const NOTES = `create table notes (id int primary key, user_id int, label text); create index on notes (user_id);
  insert into notes select n, n % 1000, 'row ' || n from generate_series(0, 9999) n; analyze notes`;

/** Holds each chunk for a millisecond in each direction. */
async function farAway(url) {
  const address = new URL(url);
  const { port } = address;
  const proxy = createProxy({ noDelay: true }, (near) => {
    const far = dial({ port, host: '127.0.0.1', noDelay: true });
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      from.on('data', (bytes) => setTimeout(() => to.write(bytes), 1));
      from.on('error', () => {}).on('close', () => setTimeout(() => to.destroy(), 1));
    }
  }).unref();
  await once(proxy.listen(0, '127.0.0.1'), 'listening');
  address.port = proxy.address().port;
  return address.href;
}

async function site(postgres, { feed, count, isFar }) {
  const url = await postgres.newDatabase();
  const writer = await clientOf(url);
  await writer.query(NOTES);
  const db = await connect(isFar ? await farAway(url) : url, { feed });
  const queries = ({ params }) => ({
    rows: db.live(sql`select id, label from notes where user_id = ${params.user} order by id`),
  });
  const server = createServer({ channels: { notes: channel({ queries }) } });
  const origin = await server.listen(0);
  const visitors = [];
  for (let user = 0; user < count; user++) visitors.push(await visit(origin, 'notes', { user }));
  return {
    async change(round) {
      const [user, label] = [(round * 37) % count, `new ${round}`];
      await writer.query('update notes set label = $1 where id = $2', [label, user]);
      const start = performance.now();
      await until(visitors[user], ({ rows }) => rows[0].label === label);
      return performance.now() - start;
    },
    async close() {
      for (const live of visitors) live.disconnect();
      await server.close();
      await Promise.all([db.close(), writer.end()]);
    },
  };
}

/** Each visitor has a query of their own, and one row is written at a time. */
export async function ownRows(postgres) {
  const rows = {};
  for (const feed of ['triggers', 'wal']) {
    for (const [count, isFar] of [
      [1000, false],
      [200, true],
    ]) {
      const sites = [
        await site(postgres, { feed, count: 1, isFar }),
        await site(postgres, { feed, count, isFar }),
      ];
      const times = [[], []];
      for (let round = 0; round < 200; round++)
        for (const [index, { change }] of sites.entries()) times[index].push(await change(round));
      for (const { close } of sites) await close();
      const [one, all] = times.map(median);
      rows[`${count} visitors, ${feed}${isFar ? ', 2 ms away' : ''}`] = {
        'one visitor, ms': one,
        'all, ms': all,
        ratio: all / one,
      };
    }
  }
  table('Commit to patch, with a query for each visitor', rows);
  for (const [name, { ratio }] of Object.entries(rows)) target(`${name} ÷ one visitor`, ratio, '<=', 3);
}
