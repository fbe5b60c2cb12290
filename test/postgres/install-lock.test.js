import pg from 'pg';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { useDatabase, usePostgres } from '../support/database.js';

const postgres = usePostgres();

/** Returns the function that counts the statements sent from now on which hold a text. */
function watchStatements() {
  const query = vi.spyOn(pg.Client.prototype, 'query');
  onTestFinished(() => query.mockRestore());
  return (part) => query.mock.calls.filter(([given]) => (given.text ?? given).includes(part)).length;
}

describe.each([
  ['pg', 'drop trigger "0_live_template_log_truncate" on t'],
  ['wal', 'alter table t replica identity default'],
])('a listener’s upkeep on %s', (kind, damage) => {
  const database = useDatabase(kind, postgres);

  it('takes the install lock only when there is something to mend', async () => {
    const { db, write } = await database('create table t (n int primary key)');
    const setUp = () =>
      write(`select relreplident, (select count(*) from pg_trigger where tgrelid = c.oid)
        from pg_class c where relname = 't'`);
    await db.onChange('kept', { table: 't' }, () => {});
    const intact = await setUp();
    const count = watchStatements();
    // Each round starts by describing the table, so the second description shows that the first round is over.
    await expect.poll(() => count('"isPartition"')).toBeGreaterThan(1);
    expect(count('pg_advisory_xact_lock')).toBe(0);

    await write(damage);
    await expect.poll(setUp).toEqual(intact);
    expect(count('pg_advisory_xact_lock')).toBe(1);
  });
});

describe('the log feed', () => {
  const database = useDatabase('wal', postgres);

  it('looks for its publication once at the start, and makes it again after a loss', async () => {
    const count = watchStatements();
    const { write } = await database();
    expect(count('"isWhole"')).toBe(1);
    const publications = await write('select pubname from pg_publication');
    await write(`drop publication ${publications[0].pubname}`);
    await write('select pg_terminate_backend(pid) from pg_stat_replication');
    await expect.poll(() => write('select pubname from pg_publication')).toEqual(publications);
  });
});
