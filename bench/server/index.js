import './one-change.js';
import { median, table, target } from '../report.js';
import { startWorker } from '../workers.js';

const PEERS = ['ours', 'ws', 'socket.io', 'colyseus'];

/** A server and its clients, each in a fresh process. One client has joined when `work` starts. */
async function withRoom(peer, rows, work) {
  const [host, crowd] = ['./host.js', './crowd.js'].map((file) =>
    startWorker(new URL(file, import.meta.url)),
  );
  const url = await host.call('serve', peer, rows);
  const join = (count) => crowd.call('join', peer, url, count);
  await join(1);
  const result = await work({ host, crowd, join });
  await Promise.all([host.stop(), crowd.stop()]);
  return result;
}

async function fanOut({ host, crowd, join }) {
  await join(1999);
  await crowd.call('changes', 20);
  const before = await host.call('cpu');
  await crowd.call('changes', 50);
  return ((await host.call('cpu')) - before) / 50 / 2000;
}

async function burst({ crowd, join }) {
  await join(499);
  const times = [];
  for (let round = 0; round < 3; round++) times.push(await crowd.call('burst', 10, 100));
  return median(times);
}

async function idle({ host, join }) {
  const before = await host.call('memory');
  await join(10_000);
  const after = await host.call('memory');
  return { heap: (after.heap - before.heap) / 10_000, rss: (after.rss - before.rss) / 10_000 };
}

const results = { cpu: {}, burst: {}, trip: {}, heap: {}, rss: {} };
// The peers lie close together here, so they take turns three times.
const costs = PEERS.map(() => []);
for (let round = 0; round < 3; round++)
  for (const [index, peer] of PEERS.entries()) costs[index].push(await withRoom(peer, 100, fanOut));
PEERS.forEach((peer, index) => (results.cpu[peer] = median(costs[index])));
for (const peer of PEERS) results.burst[peer] = await withRoom(peer, 100, burst);
for (const peer of PEERS)
  results.trip[peer] = median(await withRoom(peer, 100, ({ crowd }) => crowd.call('changes', 201)));
for (const peer of PEERS)
  ({ heap: results.heap[peer], rss: results.rss[peer] } = await withRoom(peer, 1, idle));

const { cpu, heap, rss } = results;
table('Servers', {
  'room of 2,000: µs of CPU a visitor and change': cpu,
  '1,000 events to 500: ms until all are current': results.burst,
  'one event when idle: ms there and back': results.trip,
  '10,000 idle: heap bytes each': heap,
  '10,000 idle: resident bytes each': rss,
});
target('room CPU, ours ÷ ws', cpu.ours / cpu.ws, '<=', 1.5);
target('room CPU, ours ÷ Socket.IO', cpu.ours / cpu['socket.io'], '<', 1);
target('burst, ws ÷ ours', results.burst.ws / results.burst.ours, '>=', 3);
target('idle heap, ours ÷ ws', heap.ours / heap.ws, '<=', 2);
target('idle resident, ours ÷ ws', rss.ours / rss.ws, '<=', 2);
