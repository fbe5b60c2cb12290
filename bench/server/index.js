import { median, table } from '../report.js';
import { startWorker } from '../workers.js';

// While tuning, choose fewer: PEERS=ours,ws WORK=cpu,trip npm run bench -- server
const PEERS = process.env.PEERS?.split(',') ?? ['ours', 'ws', 'socket.io', 'colyseus'];

/** A server and its clients, each in a fresh process. One client has joined when `work` starts. */
async function withRoom(peer, rows, work) {
  const [host, crowd] = ['./host.js', './crowd.js'].map((file) =>
    startWorker(new URL(file, import.meta.url)),
  );
  // One client sends thousands of events, more than our default limit allows.
  const url = await host.call('serve', peer, rows, { eventBurst: 1e6 });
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
  for (let round = 0; round < 5; round++) times.push(await crowd.call('burst', 10, 100));
  return median(times);
}

async function idle({ host, join }) {
  const before = await host.call('memory');
  await join(10_000);
  const after = await host.call('memory');
  return (after.heap - before.heap) / 10_000;
}

/** Bounded in time, since a peer that sends on a tick takes 50 ms for each. The first half warms up. */
async function roundTrip({ crowd }) {
  const times = [];
  for (const end = performance.now() + 1000; performance.now() < end;)
    times.push(...(await crowd.call('changes', 20)));
  return median(times.slice(times.length >> 1));
}

const WORK = {
  cpu: { title: 'room of 2,000: µs of CPU a visitor and change', rounds: 3, rows: 100, run: fanOut },
  burst: { title: '1,000 events to 500: ms until all are current', rounds: 1, rows: 100, run: burst },
  trip: { title: 'one event when idle: ms there and back', rounds: 3, rows: 100, run: roundTrip },
  heap: { title: '10,000 idle: heap bytes each', rounds: 1, rows: 1, run: idle },
};

const chosen = process.env.WORK?.split(',') ?? ['change', 'text', ...Object.keys(WORK)];
if (chosen.includes('change')) await import('./one-change.js');
if (chosen.includes('text')) await import('./streams.js');
const [results, ratios] = [{}, {}];
for (const { title, rounds, rows, run } of chosen.flatMap((name) => WORK[name] ?? [])) {
  // The peers take turns, so that a slow spell of the machine falls on all of them.
  const values = PEERS.map(() => []);
  for (let round = 0; round < rounds; round++)
    for (const [index, peer] of PEERS.entries()) values[index].push(await withRoom(peer, rows, run));
  const medians = values.map(median);
  console.log(
    `${title}: ${medians.map((value, index) => `${PEERS[index]} ${value.toPrecision(3)}`).join(', ')}`,
  );
  results[title] = Object.fromEntries(PEERS.map((peer, index) => [peer, medians[index]]));
  ratios[title] = Object.fromEntries(PEERS.map((peer, index) => [peer, medians[0] / medians[index]]));
}
table('Servers', results);
table(`${PEERS[0]} ÷ each`, ratios);
