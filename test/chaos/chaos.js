import { setTimeout as pause } from 'node:timers/promises';
import { isDeepStrictEqual } from 'node:util';
import { LiveState } from 'live-template-kit/client';
import { channel, createServer } from 'live-template-kit/server';
import { portOf, startProxy } from '../support/proxy.js';
import { seeded } from '../support/random.js';

const TIME_LIMIT_MS = 120_000;

/**
 * Clients send numbered events to one room, through a proxy that cuts their links. The seed fixes who
 * sends what and which faults follow; the network's timing is its own.
 */
export async function runChaos({ seed, clients: clientCount, events, cuts: cutTarget }) {
  const { below, pick } = seeded(seed);
  const ran = Array.from({ length: clientCount }, () => []);
  const room = channel({
    shared: () => ({ total: 0, recent: [] }),
    state: () => ({ mine: 0 }),
    events: {
      async add({ client, n }, { shared, state, reply }) {
        if (n % 7 === 0) await new Promise(setImmediate);
        ran[client].push(n);
        shared.recent = [{ id: ++shared.total, client, n }, ...shared.recent.slice(0, 9)];
        reply(++state.mine);
      },
    },
  });
  const server = createServer({ channels: { room } });
  const proxy = await startProxy(portOf(await server.listen(0)));
  const clients = ran.map(() => new LiveState({ url: proxy.url, topic: 'room' }));
  for (const client of clients) client.connect();

  const deadline = Date.now() + TIME_LIMIT_MS;
  const until = async (holds) => {
    while (!holds() && Date.now() < deadline) await pause(5);
  };
  const sent = clients.map(() => 0);
  let answered = 0;
  let cuts = 0;
  for (let count = 1; count <= events; count++) {
    const client = below(clientCount);
    const n = ++sent[client];
    clients[client].pushEvent('add', { client, n }).then(
      (reply) => (answered += reply === n ? 1 : 0),
      () => {},
    );
    if (count % 10 === 0) await pause(5);
    if (cuts < (count / events) * cutTarget) {
      const whole = () => [...proxy.links].filter((link) => !link.doomed);
      await until(() => whole().length > clientCount / 2);
      // Events or answers vanish for a moment, and then the link dies.
      const link = Object.assign(pick(whole()), { doomed: true });
      proxy.swallow(pick(['up', 'down', 'both']), [link]);
      setTimeout(() => proxy.cut([link]), below(100));
      proxy.delay = pick([0, 0, 5, 30]);
      cuts++;
    }
  }

  await until(() => clients.every((client) => !client.pending));
  let shared;
  await server.update('room', (context) => (shared = JSON.parse(JSON.stringify(context.shared))));
  const stale = () =>
    clients.filter(({ state }, index) => !isDeepStrictEqual(state, { ...shared, mine: sent[index] })).length;
  await until(() => !stale());

  const sum = (count) => ran.reduce((total, numbers, index) => total + count(numbers, index), 0);
  const result = {
    answered,
    cuts,
    lost: sum((numbers, index) => sent[index] - new Set(numbers).size),
    doubled: sum((numbers) => numbers.length - new Set(numbers).size),
    reordered: sum((numbers) => numbers.filter((n, index) => n < numbers[index - 1]).length),
    stale: stale(),
  };
  for (const client of clients) client.disconnect();
  await server.close();
  proxy.close();
  return result;
}
