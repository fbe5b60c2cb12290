import { Hub } from '../../dist/lib/server/core/hub.js';
import { table } from '../report.js';

const PIECES = 2_000;

/** A task adds 2,000 pieces of four characters to a text of this length, as fast as it can. */
async function stream(length) {
  let finish;
  const finished = new Promise((resolve) => (finish = resolve));
  const write = async ({ update }) => {
    for (let n = 0; n < PIECES; n++) await update(({ state }) => (state.messages[0].text += 'abcd'));
    finish();
  };
  const chat = {
    state: () => ({ messages: [{ text: 'x'.repeat(length) }] }),
    events: { go: (_, { task }) => task('write', write) },
  };
  let frames = 0;
  const connection = new Hub({ channels: { chat } }).connect({ buffered: 0, send: () => frames++ }, {}, 2);
  connection.receive(JSON.stringify(['1', '1', 'chat', 'phx_join', {}]));
  const start = process.cpuUsage();
  connection.receive(JSON.stringify(['1', 'e1.1', 'chat', 'lvs_evt:go', {}]));
  await finished;
  const { user, system } = process.cpuUsage(start);
  return { 'µs of CPU a piece': (user + system) / PIECES, frames };
}

for (let round = 0; round < 8; round++) await stream(0);
const results = {};
for (const length of [0, 20_000, 200_000, 2_000_000])
  results[`${length} characters before`] = await stream(length);
table('A text that grows', results);
