import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { gzipSync } from 'node:zlib';
import { build } from 'esbuild';
import { chromium } from 'playwright';
import { WebSocketServer } from 'ws';
import { chromiumOptions, ensureChromium } from '../../scripts/browsers.js';
import { median, table, target } from '../report.js';

const NAMES = ['ours', 'dom', 'lit', 'alpine'];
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
const browser = await chromium.launch(chromiumOptions());

async function withTable(name, count, work) {
  const page = await browser.newPage();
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
const RUNS = { field: [501, 15], row: [31, 7], whole: [0, 3] };
const ms = {};
const counts = {};
const note = (store, work, name, value) => ((store[work] ??= {})[name] = value);

for (const count of [1000, 10_000]) {
  const times = NAMES.map(() => []);
  for (let run = 0; run < 5; run++) {
    for (const [index, name] of NAMES.entries())
      times[index].push(await withTable(name, count, (first) => first));
  }
  NAMES.forEach((name, index) => note(ms, `first render, ${count}`, name, median(times[index])));
}

for (const name of NAMES) {
  for (const [count, kinds] of [
    [100, ['field']],
    [10_000, ['field', 'prepend', 'remove', 'swap', 'whole']],
  ]) {
    await withTable(name, count, async (_, call) => {
      for (const kind of kinds) {
        const { stream, single, writes, rowsTouched } = await call(
          'change',
          kind,
          ...(RUNS[kind] ?? RUNS.row),
        );
        if (stream.length) note(ms, `${kind}, ${count}`, name, median(stream));
        note(ms, `${kind}, ${count}, after a paint`, name, median(single));
        note(counts, `${kind}, ${count}`, name, /field|whole/.test(kind) ? writes : rowsTouched);
      }
    });
  }
  const bursts = [];
  for (let run = 0; run < 5; run++)
    bursts.push(await withTable(name, 1000, (_, call) => call('burst', 1000)));
  const typical = (figure) => median(bursts.map((burst) => burst[figure]));
  note(ms, '1000 patches, 1000: all together', name, typical('ms'));
  note(ms, '1000 patches, 1000: the longest', name, typical('longest'));
  note(counts, 'long tasks in the burst', name, typical('longTasks'));
}

table(`Chromium ${browser.version()}: median ms, by work and rows`, ms);
table('DOM writes (field, whole) or rows touched', counts);
await browser.close();
server.close();

const ratio = (work, peer) => ms[work].ours / ms[work][peer];
target('one field, DOM writes', counts['field, 10000'].ours, '=', 1);
target('one field, 10,000 rows ÷ 100 rows', ms['field, 10000'].ours / ms['field, 100'].ours, '<=', 3);
for (const work of ['field, 10000', 'field, 10000, after a paint'])
  target(`${work}, Lit ÷ ours`, 1 / ratio(work, 'lit'), '>=', 20);
for (const [kind, rows] of Object.entries({ prepend: 1, remove: 1, swap: 2 })) {
  target(`${kind}, rows touched`, counts[`${kind}, 10000`].ours, '=', rows);
  for (const work of [`${kind}, 10000`, `${kind}, 10000, after a paint`])
    target(`${work}, ours ÷ Lit`, ratio(work, 'lit'), '<=', 1);
}
for (const work of ['first render, 1000', 'first render, 10000']) {
  target(`${work}, ours ÷ DOM`, ratio(work, 'dom'), '<=', 1.3);
  target(`${work}, ours ÷ Alpine`, ratio(work, 'alpine'), '<', 1);
}
target('whole state, DOM writes', counts['whole, 10000'].ours, '=', 1);
target('burst, long tasks', counts['long tasks in the burst'].ours, '=', 0);
target('bundle, bytes gzipped', gzipSync(files['/live-template.js'][1]).length, '<=', 28_000);
