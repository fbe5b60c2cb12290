import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { WebSocket } from 'ws';
import { table, target } from '../report.js';
import { startWorker } from '../workers.js';

const VISITORS = 10_000;
const MINUTES = 10;

const host = startWorker(new URL('./host.js', import.meta.url));
const url = `${await host.call('serve', 'ours', 1)}/live_state/websocket?live_template=1`;

async function join() {
  const socket = new WebSocket(url);
  await once(socket, 'open');
  socket.send('["1","1","room","phx_join",{}]');
  if (!String(await once(socket, 'message')).includes('"ok"')) throw new Error('The join was refused.');
  return socket;
}

const sockets = [];
while (sockets.length < VISITORS) sockets.push(await join());

const samples = {};
let joins = 0;
for (let minute = 1; minute <= MINUTES; minute++) {
  // 100 visitors a second are replaced. Half say goodbye, and half vanish and wait out the grace time.
  const start = Date.now();
  for (let step = 1; step <= 6000; step++) {
    const index = joins++ % VISITORS;
    if (step % 2) sockets[index].send('["1","2","room","phx_leave",{}]');
    sockets[index].close();
    sockets[index] = await join();
    await pause(start + step * 10 - Date.now());
  }
  const { heap, rss } = await host.call('memory');
  samples[`minute ${minute}`] = { joins, 'heap MB': heap / 1e6, 'resident MB': rss / 1e6 };
}
await host.stop();
table('10,000 visitors, joining and leaving', samples);
// By minute 3, as many grace times end as begin.
target(
  'heap, minute 10 ÷ minute 3',
  samples['minute 10']['heap MB'] / samples['minute 3']['heap MB'],
  '<=',
  1.05,
);
