import { installAndBuild } from './shell.js';

installAndBuild();
const { runChaos } = await import('../test/chaos/chaos.js');
const plan = { seed: Number(process.env.SEED ?? 1), clients: 50, events: 10_000, cuts: 250 };
const result = await runChaos(plan);
console.table([{ ...plan, ...result }]);
const { answered, lost, doubled, reordered, stale } = result;
process.exit(answered === plan.events && lost + doubled + reordered + stale === 0 ? 0 : 1);
