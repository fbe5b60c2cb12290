import pg from 'pg';
import { hasRedis, startRedis } from '../../test/support/redis-server.js';
import { median, table, target } from '../report.js';
import { startWorker } from '../workers.js';
import { rateOf, until, visit, withPostgres } from './support.js';

const SENDERS = 50;

/** From sending an event until another client shows it. */
async function delay(from, to) {
  const times = [];
  for (let round = 0; round < 300; round++) {
    const { n } = to.state;
    const start = performance.now();
    const answer = from.pushEvent('go');
    await until(to, (state) => state.n > n);
    times.push(performance.now() - start);
    await answer;
  }
  return median(times);
}

await withPostgres(async (postgres) => {
  const url = await postgres.newDatabase();
  const redis = hasRedis ? await startRedis() : undefined;
  const hosts = [0, 1].map(() => startWorker(new URL('./room-host.js', import.meta.url)));
  const [a, b] = await Promise.all(hosts.map((host) => host.call('serve', url, redis?.url)));

  const senders = [];
  while (senders.length < SENDERS) senders.push(await visit(a, 'votes'));
  const pools = [1, 10].map((max) => new pg.Pool({ connectionString: url, max }));
  await pools[0].query('create table votes as select 0 as n');
  const rates = { ours: [], 'bare, 1 connection': [], 'bare, 10 connections': [] };
  let sent = 0;
  for (let round = 0; round < 5; round++) {
    const { rate, rounds } = await rateOf(senders.map((live) => () => live.pushEvent('go')));
    rates.ours.push(rate);
    sent += rounds;
    for (const [index, pool] of pools.entries()) {
      Object.values(rates)[index + 1].push(
        (await rateOf(senders.map(() => () => pool.query('update votes set n = n + 1')))).rate,
      );
    }
  }
  for (const live of senders) live.disconnect();
  await Promise.all(pools.map((pool) => pool.end()));

  const delays = {};
  for (const [name, topic] of Object.entries({
    'a persisted room': 'votes',
    ...(redis && { 'a broadcast': 'chat' }),
  })) {
    const clients = [await visit(a, topic), await visit(a, topic), await visit(b, topic)];
    if (topic === 'votes' && clients[2].state.n !== sent) throw new Error('The count is wrong.');
    delays[name] = {
      'another server': await delay(clients[0], clients[2]),
      'the same server': await delay(clients[0], clients[1]),
    };
    for (const live of clients) live.disconnect();
  }
  await Promise.all([...hosts.map((host) => host.stop()), redis?.stop()]);

  const typical = Object.fromEntries(Object.entries(rates).map(([name, all]) => [name, median(all)]));
  table(`One persisted room, ${SENDERS} senders`, { 'events a second': typical });
  table(
    `From one client’s event to another’s state, ms${redis ? '' : ' (no redis-server, so no broadcast)'}`,
    delays,
  );
  target(
    'persisted room ÷ the better bare loop',
    typical.ours / Math.max(...Object.values(typical).slice(1)),
    '>=',
    2,
  );
});
