import { LogicalReplicationService, PgoutputPlugin } from 'pg-logical-replication';
import { connect } from '../../dist/lib/server/postgres/index.js';
import { offer } from '../workers.js';

/** Resolves when `start`'s callback has counted `total` changes. The clock starts at the first. */
function measure(total, start) {
  const heaps = [];
  let [seen, firstAt, peak] = [0, 0, 0];
  return new Promise((resolve) =>
    start((count) => {
      firstAt ||= performance.now();
      const tenth = Math.floor(((seen += count) * 10) / total);
      if (total >= 1e6 && tenth > heaps.length) {
        peak = Math.max(peak, process.memoryUsage.rss() / 1e6);
        heaps.push((globalThis.gc(), process.memoryUsage().heapUsed / 1e6));
      }
      if (seen === total) resolve({ rate: (total * 1000) / (performance.now() - firstAt), heaps, peak });
    }),
  );
}

offer({
  bare: (url, total) =>
    measure(total, (count) => {
      const service = new LogicalReplicationService(
        { connectionString: url },
        { acknowledge: { auto: false, timeoutSeconds: 10 } },
      );
      service.on('data', (_, { tag }) => tag === 'insert' && count(1));
      service.subscribe(new PgoutputPlugin({ protoVersion: 1, publicationNames: ['live_template'] }), 'bare');
    }),
  ours: (url, total, feed) =>
    measure(total, async (count) =>
      (await connect(url, { feed })).onChange('idle', { table: 'items' }, ({ length }) => count(length)),
    ),
});
