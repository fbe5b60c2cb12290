import { installAndBuild } from './shell.js';

installAndBuild();

async function events() {
  const { runChaos } = await import('../test/chaos/chaos.js');
  const plan = { seed: Number(process.env.SEED ?? 1), clients: 50, events: 10_000, cuts: 250 };
  const result = await runChaos(plan);
  console.table([{ ...plan, ...result }]);
  const { answered, lost, doubled, reordered, stale } = result;
  return answered === plan.events && lost + doubled + reordered + stale === 0;
}

async function pages() {
  (await import('./browsers.js')).ensureChromium();
  const { runPageChaos } = await import('../test/chaos/pages.js');
  const plan = { seed: Number(process.env.SEED ?? 1), pages: 4, events: 2_000 };
  const result = await runPageChaos(plan);
  console.table([{ ...plan, ...result }]);
  return result.lost + result.doubled + result.reordered === 0;
}

async function listeners() {
  const { runListenerChaos } = await import('../test/chaos/listeners.js');
  const postgres = await (await import('../test/support/postgres-server.js')).startPostgres();
  const rows = [];
  for (const feed of ['triggers', 'wal']) {
    const { committed, listeners } = await runListenerChaos(postgres, feed, 10_000);
    rows.push(...listeners.map((verdict) => ({ feed, committed, ...verdict })));
  }
  await postgres.remove();
  console.table(rows);
  return rows.every((row) => row.missing + row.rolledBackSeen + row.outOfOrder + row.unstableIds === 0);
}

const RUNS = { events, pages, listeners };
const names = process.argv.length > 2 ? process.argv.slice(2) : ['events', 'pages'];
for (const name of names) {
  const isKnown = Object.hasOwn(RUNS, name);
  if (!isKnown)
    console.error(`There is no chaos test "${name}". Choose from: ${Object.keys(RUNS).join(', ')}.`);
  if (!isKnown || !(await RUNS[name]())) process.exit(1);
}
process.exit(0);
