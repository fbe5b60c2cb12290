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

const RUNS = { events, listeners };
const [name = 'events'] = process.argv.slice(2);
if (!Object.hasOwn(RUNS, name))
  console.error(`There is no chaos test "${name}". Choose from: ${Object.keys(RUNS).join(', ')}.`);
process.exit(Object.hasOwn(RUNS, name) && (await RUNS[name]()) ? 0 : 1);
