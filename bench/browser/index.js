import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { chromium } from 'playwright';
import { WebSocketServer } from 'ws';
import { chromiumOptions, ensureChromium } from '../../scripts/browsers.js';
import { median, table } from '../report.js';

const KINDS = ['field', 'insert', 'remove', 'move', 'whole'];

/** `WORKS=field,first CONTENDERS=ours,lit npm run bench browser` runs only those. */
function chosen(variable, all) {
  const named = process.env[variable]?.split(',') ?? all;
  const unknown = named.find((name) => !all.includes(name));
  if (unknown !== undefined)
    throw new Error(`${variable} has no "${unknown}". Choose from: ${all.join(', ')}.`);
  return named;
}

const works = chosen('WORKS', ['first', 'small', ...KINDS, 'burst']);
const names = chosen('CONTENDERS', ['ours', 'dom', 'lit', 'solid', 'alpine']);
const { outputFiles } = await build({
  entryPoints: ['bench/browser/page.js'],
  bundle: true,
  format: 'esm',
  write: false,
});
const files = {
  '/': ['text/html', '<!doctype html><body><script type="module" src="/page.js"></script>'],
  '/page.js': ['text/javascript', outputFiles[0].text],
  '/live-template.js': ['text/javascript', readFileSync('dist/live-template.js')],
};

// Isolation gives the page a clock that counts in 5 µs.
const ISOLATED = {
  'cross-origin-opener-policy': 'same-origin',
  'cross-origin-embedder-policy': 'require-corp',
};
const server = createServer(({ url }, response) => {
  const [type, body] = files[url] ?? ['text/plain', ''];
  response.writeHead(200, { ...ISOLATED, 'content-type': type }).end(body);
});
new WebSocketServer({ server }).on('connection', (socket) => {
  socket.on('message', (data) => {
    const text = String(data);
    if (text.startsWith('>')) return text.split('\n').forEach((line) => socket.send(line.slice(1)));
    socket.send(
      JSON.stringify([...JSON.parse(text).slice(0, 3), 'phx_reply', { status: 'ok', response: {} }]),
    );
  });
});
await once(server.listen(0, '127.0.0.1'), 'listening');
ensureChromium();
const browser = await chromium.launch(chromiumOptions({ isWhole: true }));
const context = await browser.newContext();

async function withTable(name, count, work) {
  const page = await context.newPage();
  // Heartbeats would be taken for the frames that are being timed.
  await page.addInitScript(() => {
    const { setTimeout } = window;
    window.setTimeout = (task, ms, ...rest) => (ms >= 10_000 ? 0 : setTimeout(task, ms, ...rest));
  });
  await page.goto(`http://127.0.0.1:${server.address().port}`);
  const call = (method, ...args) =>
    page.evaluate(([method, args]) => window.bench[method](...args), [method, args]);
  const result = await work(await call('first', name, count), call);
  await page.close();
  return result;
}

/** How many changes are timed in a stream, and how many alone. */
const RUNS = { field: [501, 7], row: [21, 3], whole: [0, 3] };
const FIRST_RUNS = 5;
const ms = {};
const counts = {};

function note(store, work, name, value) {
  store[work] ??= {};
  store[work][name] = value;
}

async function timeFirstRenders(count, runs) {
  const times = names.map(() => []);
  for (let run = 0; run < runs; run++) {
    for (const [index, name] of names.entries())
      times[index].push(await withTable(name, count, (first) => first));
  }
  names.forEach((name, index) => note(ms, `first render, ${count}`, name, median(times[index])));
}

async function timeChanges(name, count, kinds) {
  await withTable(name, count, async (first, call) => {
    note(ms, `first render, ${count}, once`, name, first);
    for (const kind of kinds) {
      const { stream, single, writes, rowsTouched } = await call('change', kind, ...(RUNS[kind] ?? RUNS.row));
      if (stream.length) note(ms, `${kind}, ${count}`, name, median(stream));
      note(ms, `${kind}, ${count}, after a paint`, name, median(single));
      note(counts, `${kind}, ${count}`, name, /field|whole/.test(kind) ? writes : rowsTouched);
    }
  });
}

async function timeBurst(name) {
  const burst = await withTable(name, 1000, (_, call) => call('burst', 1000));
  note(ms, '1000 patches, 1000: all together', name, burst.ms);
  note(ms, '1000 patches, 1000: the longest', name, burst.longest);
  note(counts, 'long tasks in the burst', name, burst.longTasks);
}

if (works.includes('first')) await timeFirstRenders(1000, FIRST_RUNS);
const kinds = KINDS.filter((kind) => works.includes(kind));
for (const name of names) {
  if (works.includes('small')) await timeChanges(name, 100, ['field']);
  if (kinds.length) await timeChanges(name, 10_000, kinds);
  if (works.includes('burst')) await timeBurst(name);
}

table(`Chromium ${browser.version()}: median ms, by work and rows`, ms);
table('DOM writes (field, whole) or rows touched', counts);
await browser.close();
server.close();

const ratios = {};
for (const [work, { ours, ...peers }] of Object.entries(ms)) {
  for (const [name, time] of Object.entries(peers)) note(ratios, work, name, ours / time);
}
if (names.includes('ours')) table('Our time ÷ theirs: below 1, ours is faster', ratios);
console.log(`Our bundle: ${gzipSync(files['/live-template.js'][1]).length} bytes gzipped`);
