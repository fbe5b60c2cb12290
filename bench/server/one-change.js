import { channel } from '../../dist/lib/server/index.js';
import { Hub } from '../../dist/lib/server/core/hub.js';
import { applyPatch } from '../../dist/lib/src/protocol/json-patch.js';
import { median, table } from '../report.js';

const middle = (data) => data.rows.length >> 1;
const relabel = (row, n) => (row.label = `new ${n}`);
const hasId = (row, id) => row.id === id;
const withId = (id) =>
  function matches(row) {
    return row.id === id;
  };
const move = ({ rows }, from, to) => rows.splice(to, 0, ...rows.splice(from, 1));

/** Each works on a draft and on a plain list, which is how the result is checked. */
const CHANGES = {
  index: (data, n, id) => relabel(data.rows[id], n),
  'index, with dates': (data, n, id) => relabel(data.rows[id], n),
  nothing: (data, n, id) => data.rows[id].label,
  'nothing, with dates': (data, n, id) => data.rows[id].label,
  find: (data, n, id) =>
    relabel(
      data.rows.find((row) => row.id === id),
      n,
    ),
  'find, with a call': (data, n, wanted) =>
    relabel(
      data.rows.find(({ id }) => id === Number(wanted)),
      n,
    ),
  'find, with a block': (data, n, id) =>
    relabel(
      data.rows.find((row) => {
        const found = row.id === id;
        return found;
      }),
      n,
    ),
  'find, by a named helper': (data, n, id) => relabel(data.rows.find(withId(id)), n),
  'find, passing the row on': (data, n, id) =>
    relabel(
      data.rows.find((row) => hasId(row, id)),
      n,
    ),
  findIndex: (data, n, id) => relabel(data.rows[data.rows.findIndex((row) => row.id === id)], n),
  filter: (data, n) => (data.rows = data.rows.filter((row) => row.id !== n)),
  'filter, with a call': (data, n) => (data.rows = data.rows.filter(({ id }) => id !== Number(n))),
  'filter, passing the row on': (data, n) => (data.rows = data.rows.filter((row) => !hasId(row, n))),
  prepend: (data, n) => data.rows.unshift({ id: -n, label: 'new' }),
  remove: (data) => data.rows.splice(middle(data), 1),
  'move, near': (data) => move(data, 7, 9),
  'move, far': (data) => move(data, 7, data.rows.length - 7),
  swap: ({ rows }) => ([rows[7], rows[rows.length - 7]] = [rows.at(-7), rows[7]]),
};

const ROUNDS = 7;
const RUNS = 41;

/** From the frame's text in to the patch's text out, with no socket to blur it. */
async function measure(name, count) {
  const change = (data, n) => CHANGES[name](data, n, count >> 1);
  const rowOf = (id) => ({ id, label: `row ${id}`, at: name.endsWith('dates') ? new Date(id) : id });
  const first = () => ({ rows: Array.from({ length: count }, (_, id) => rowOf(id)) });
  const room = channel({ shared: first, events: { go: ({ n }, { shared }) => void change(shared, n) } });
  let onFrame;
  const transport = { buffered: 0, send: (text) => onFrame(text) };
  const hub = new Hub({ channels: { room }, limits: { eventBurst: Infinity } });
  const connection = hub.connect(transport, {}, 2);
  const exchange = (frame, answer) =>
    new Promise((resolve) => {
      onFrame = (text) => text.includes(answer) && resolve(text);
      connection.receive(JSON.stringify(frame));
    });
  await exchange(['1', '1', 'room', 'phx_join', {}], '"state:');
  const answer = name.startsWith('nothing') ? '' : '"state:';
  const times = [];
  const frames = [];
  for (let n = 1; n <= RUNS; n++) {
    const start = performance.now();
    frames.push(await exchange(['1', `e${n}.${n}`, 'room', 'lvs_evt:go', { n }], answer));
    times.push((performance.now() - start) * 1000);
  }
  const expected = first();
  frames.forEach((_, index) => change(expected, index + 1));
  const patched = frames.reduce((state, text) => applyPatch(state, JSON.parse(text)[4].patch ?? []), first());
  if (JSON.stringify(patched) !== JSON.stringify(expected)) throw new Error('The patches are wrong.');
  return { µs: median(times), bytes: Math.max(...frames.map((text) => Buffer.byteLength(text))) };
}

// The changes take turns, so that a slow spell of the machine falls on all of them.
const samples = Object.fromEntries(Object.keys(CHANGES).map((name) => [name, []]));
for (let round = 0; round < ROUNDS; round++) {
  for (const name of Object.keys(CHANGES))
    samples[name].push({ small: await measure(name, 100), large: await measure(name, 10_000) });
}

const time = (name, size) => median(samples[name].map((sample) => sample[size].µs));
const results = {};
for (const name of Object.keys(CHANGES)) {
  results[name] = {
    'µs, 100 rows': time(name, 'small'),
    'µs, 10,000 rows': time(name, 'large'),
    '÷ index': time(name, 'large') / time('index', 'large'),
    bytes: samples[name][0].large.bytes,
  };
}
table('Our server, event to patch', results);
for (const name of ['nothing', 'index']) {
  const ratio = time(`${name}, with dates`, 'large') / time(name, 'large');
  console.log(`${name}, with dates ÷ without: ${ratio.toFixed(2)}`);
}
