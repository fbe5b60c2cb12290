import { connect } from '../../dist/lib/server/postgres/index.js';
import { table, target } from '../report.js';
import { startWorker } from '../workers.js';
import { clientOf, withPostgres } from './support.js';

const WORKS = {
  '50,000 transactions of one row': [
    50_000,
    `do $$ begin for n in 1..50000 loop insert into items values (n, 'row ' || n); commit; end loop; end $$`,
  ],
  'one transaction of 1,000,000 rows': [
    1_000_000,
    `insert into items select n, 'row ' || n from generate_series(1, 1000000) n`,
  ],
};

async function read(...call) {
  const reader = startWorker(new URL('./reader.js', import.meta.url));
  return reader.call(...call).finally(reader.stop);
}

/** The changes pile up while nothing reads, and then each reader gets the same pile. */
async function drain(postgres, feed, total, statement) {
  const url = await postgres.newDatabase();
  const writer = await clientOf(url);
  await writer.query('create table items (id int primary key, label text); set synchronous_commit = off');
  const db = await connect(url, { feed });
  await (await db.onChange('idle', { table: 'items' }, () => {})).stop();
  await db.close();
  if (feed === 'wal') await writer.query(`select pg_create_logical_replication_slot('bare', 'pgoutput')`);
  const start = performance.now();
  await writer.query(statement);
  const seconds = (performance.now() - start) / 1000;
  await writer.query('checkpoint');
  const results = {
    bare: feed === 'wal' && (await read('bare', url, total)),
    ours: await read('ours', url, total, feed),
    seconds,
  };
  await writer.query('select pg_terminate_backend(active_pid, 5000) from pg_replication_slots');
  await writer.query(
    'select pg_drop_replication_slot(slot_name) from pg_replication_slots where not temporary',
  );
  await writer.end();
  return results;
}

await withPostgres(async (postgres) => {
  const [rates, memory] = [{}, {}];
  for (const [name, work] of Object.entries(WORKS)) {
    const [wal, triggers] = [
      await drain(postgres, 'wal', ...work),
      await drain(postgres, 'triggers', ...work),
    ];
    rates[name] = {
      'bare client': wal.bare.rate,
      wal: wal.ours.rate,
      triggers: triggers.ours.rate,
      's to write, wal': wal.seconds,
      's to write, triggers': triggers.seconds,
    };
    for (const [feed, { heaps, peak }] of Object.entries({ wal: wal.ours, triggers: triggers.ours })) {
      memory[feed] = {
        'heap at 10%': heaps[0],
        'largest heap': Math.max(...heaps),
        'largest resident': peak,
      };
    }
  }
  table('Changes a second to a listener that does nothing', rates);
  table('MB during the 1,000,000-row transaction', memory);
  for (const [name, rate] of Object.entries(rates)) {
    for (const feed of ['wal', 'triggers'])
      target(`${name}, ${feed} ÷ bare client`, rate[feed] / rate['bare client'], '>=', 0.5);
  }
  for (const [feed, megabytes] of Object.entries(memory))
    target(
      `${feed}, largest heap ÷ heap at 10%`,
      megabytes['largest heap'] / megabytes['heap at 10%'],
      '<=',
      1.25,
    );
});
