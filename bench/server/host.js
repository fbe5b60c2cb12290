import { offer } from '../workers.js';

offer({
  async serve(peer, count, limits) {
    const rows = Array.from({ length: count }, (_, id) => ({ id, label: `row ${id}` }));
    return (await import(`./peers/${peer}.js`)).serve(rows, limits);
  },
  cpu() {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
  async memory() {
    for (let round = 0; round < 3; round++)
      await new Promise((resolve) => setTimeout(resolve, 200, globalThis.gc()));
    const { heapUsed, external, rss } = process.memoryUsage();
    return { heap: heapUsed + external, rss };
  },
});
