import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import pg from 'pg';
import { printed, psql } from '../support/postgres-server.js';
import { seeded } from '../support/random.js';

const [WRITERS, ACCOUNTS, KILLS, LONGEST_MS] = [4, 10, 5, 300_000];
const LATE = -1;

/** A line that a kill cut short was never acknowledged. */
function readLists(file) {
  return readFileSync(file, 'utf8')
    .split('\n')
    .flatMap((line) => {
      try {
        return [JSON.parse(line)];
      } catch {
        return [];
      }
    });
}

/** Compares what one listener got with what the database holds. */
function judge(lists, committed, balances) {
  const byId = new Map();
  let unstable = 0;
  for (const change of lists.flat()) {
    if (!byId.has(change.id)) byId.set(change.id, change);
    else if (JSON.stringify(byId.get(change.id)) !== JSON.stringify(change)) unstable++;
  }
  const first = [...byId.values()];
  const entries = first.filter(({ table }) => table === 'entries').map(({ record }) => record.id);
  const seen = new Set(entries);
  const counts = Array(ACCOUNTS).fill(0);
  const outOfOrder = first.filter(
    ({ table, record }) => table === 'accounts' && record.n !== ++counts[record.id],
  ).length;
  return {
    missing:
      [...committed].filter((id) => !seen.has(id)).length +
      balances.reduce((sum, { id, n }) => sum + Math.abs(n - counts[id]), 0),
    rolledBackSeen: entries.filter((id) => !committed.has(id)).length,
    outOfOrder,
    unstableIds: unstable + entries.length - seen.size,
    repeats: lists.flat().length - first.length,
  };
}

/** Four writers work while the listeners' process is killed five times and Postgres crashes once. */
export async function runListenerChaos(postgres, feed, transactions) {
  const url = await postgres.newDatabase();
  await psql(
    url,
    `create table accounts (id int primary key, n int); insert into accounts select generate_series(0, ${ACCOUNTS - 1}), 0; create table entries (id int primary key)`,
  );
  const folder = mkdtempSync(join(tmpdir(), 'live-template-'));
  const files = ['a', 'b'].map((name) => join(folder, name));
  for (const file of files) writeFileSync(file, '');
  const end = Date.now() + LONGEST_MS;
  let child;
  const startServer = () =>
    printed(
      (child = spawn(process.execPath, [
        fileURLToPath(new URL('listener-server.js', import.meta.url)),
        url,
        feed,
        ...files,
      ])),
      /listening/,
    );
  const kill = () =>
    child.exitCode === null && !child.killed && Promise.all([once(child, 'exit'), child.kill('SIGKILL')]);

  async function open() {
    while (Date.now() < end) {
      const client = new pg.Client(url).on('error', () => {});
      if (
        await client.connect().then(
          () => true,
          () => false,
        )
      )
        return client;
      await pause(50);
    }
    throw new Error('Postgres did not come back.');
  }

  // The late transaction begins after the crash, and commits after all the others.
  let late;
  const crash = async () => {
    await postgres.stop().then(postgres.start);
    await (late = await open()).query(`begin; insert into entries values (${LATE})`);
  };
  const restart = async () => (await kill(), startServer());
  const troubles = [restart, restart, crash, ...Array(KILLS - 2).fill(restart)];
  const stretch = Math.floor(transactions / (troubles.length + 1));
  let trouble = Promise.resolve();
  let next = 0;

  async function write(seed) {
    const { below } = seeded(seed);
    let client = await open();
    for (let id; (id = next++) < transactions;) {
      // Writers run on through each trouble, but no further than to the next.
      if (id && id % stretch === 0 && troubles.length)
        trouble = ((before, now) => before.then(now))(trouble, troubles.shift());
      if (id % stretch >= stretch - WRITERS) await trouble;
      const ending = below(10) ? 'commit' : 'rollback';
      await client
        .query(
          `begin; insert into entries values (${id}); update accounts set n = n + 1 where id = ${below(ACCOUNTS)}; ${ending}`,
        )
        .catch(async () => (client = await open()));
    }
    await client.end();
  }

  try {
    await startServer();
    await Promise.all(Array.from({ length: WRITERS }, (_, seed) => write(seed)));
    await trouble;
    await late.query('commit');
    await late.end();
    const committed = new Set((await psql(url, 'table entries')).map(({ id }) => id));
    const balances = await psql(url, 'table accounts');
    const verdicts = () => files.map((file) => judge(readLists(file), committed, balances));
    while (verdicts().some(({ missing }) => missing) && Date.now() < end) await pause(200);
    return { committed: committed.size, listeners: verdicts() };
  } finally {
    await kill();
    rmSync(folder, { recursive: true });
  }
}
