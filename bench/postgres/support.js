import pg from 'pg';
import { LiveState } from '../../dist/lib/src/client/node.js';
import { startPostgres } from '../../test/support/postgres-server.js';

/** With Postgres's default of a sync to disk at each commit. */
export async function withPostgres(work) {
  const postgres = await startPostgres({ fsync: 'on' });
  try {
    await work(postgres);
  } finally {
    await postgres.remove();
  }
}

export async function clientOf(url) {
  const client = new pg.Client(url).on('error', () => {});
  await client.connect();
  return client;
}

export function until(live, holds) {
  return new Promise((resolve) => {
    const check = () =>
      live.state && holds(live.state) && (live.removeEventListener('livestate-change', check), resolve());
    live.addEventListener('livestate-change', check);
    check();
  });
}

export async function visit(origin, topic, params) {
  const live = new LiveState({ url: `${origin}/live_state`, topic, params });
  live.connect();
  await until(live, () => true);
  return live;
}

/** Runs each function in a loop, all at once, and gives how many rounds a second they made together. */
export async function rateOf(workers, ms = 2000) {
  const start = performance.now();
  let rounds = 0;
  await Promise.all(
    workers.map(async (work) => {
      for (; performance.now() < start + ms; rounds++) await work();
    }),
  );
  return { rounds, rate: (rounds * 1000) / (performance.now() - start) };
}
