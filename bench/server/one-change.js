import { channel } from '../../dist/lib/server/index.js';
import { Hub } from '../../dist/lib/server/core/hub.js';
import { applyPatch } from '../../dist/lib/src/protocol/json-patch.js';
import { median, table, target } from '../report.js';

/** Each works on a draft and on a plain list, which is how the result is checked. */
const CHANGES = {
  field: (data, n) => (data.rows[n % 100].label = `new ${n}`),
  'field, by find': (data, n) =>
    (data.rows.find(({ id }) => id === data.rows.length >> 1).label = `new ${n}`),
  prepend: (data, n) => data.rows.unshift({ id: -n, label: 'new' }),
  remove: (data) => data.rows.splice(data.rows.length >> 1, 1),
  'remove, by filter': (data, n) => (data.rows = data.rows.filter(({ id }) => id !== n)),
  move: (data) => data.rows.push(...data.rows.splice(7, 1)),
};

/** From the frame's text in to the patch's text out, with no socket to blur it. */
async function measure(change, count, runs) {
  const first = () => ({ rows: Array.from({ length: count }, (_, id) => ({ id, label: `row ${id}` })) });
  const room = channel({ shared: first, events: { go: ({ n }, { shared }) => change(shared, n) } });
  let onFrame;
  const transport = { buffered: 0, send: (text) => text.includes('"state:', 0) && onFrame(text) };
  const hub = new Hub({ channels: { room }, limits: { eventBurst: Infinity } });
  const connection = hub.connect(transport, {}, 2);
  const exchange = (frame) =>
    new Promise((resolve) => ((onFrame = resolve), connection.receive(JSON.stringify(frame))));
  await exchange(['1', '1', 'room', 'phx_join', {}]);
  const times = [];
  const frames = [];
  for (let n = 1; n <= runs; n++) {
    const start = performance.now();
    frames.push(await exchange(['1', `e${n}.${n}`, 'room', 'lvs_evt:go', { n }]));
    times.push((performance.now() - start) * 1000);
  }
  const expected = first();
  frames.forEach((_, index) => change(expected, index + 1));
  const patched = frames.reduce((state, text) => applyPatch(state, JSON.parse(text)[4].patch), first());
  if (JSON.stringify(patched) !== JSON.stringify(expected)) throw new Error('The patches are wrong.');
  return { µs: median(times), bytes: Math.max(...frames.map((text) => Buffer.byteLength(text))) };
}

await measure(CHANGES.field, 100, 3000);
const results = {};
for (const [name, change] of Object.entries(CHANGES)) {
  const runs = name === 'field' ? 2001 : 41;
  const [small, large] = [await measure(change, 100, runs), await measure(change, 10_000, runs)];
  results[name] = {
    'µs, 100 rows': small.µs,
    'µs, 10,000 rows': large.µs,
    ratio: large.µs / small.µs,
    bytes: large.bytes,
  };
}
table('Our server, event to patch', results);
for (const name of ['field', 'field, by find'])
  target(`${name}, 10,000 rows ÷ 100 rows`, results[name].ratio, '<=', 5);
for (const name of ['prepend', 'remove', 'remove, by filter', 'move'])
  target(`${name}, bytes`, results[name].bytes, '<', 300);
