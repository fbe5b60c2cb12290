import fc from 'fast-check';
import { sql } from 'live-template-kit/postgres';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { DRIVERS, text, useDatabase, usePostgres } from '../support/database.js';
import { SAMPLE_TYPES, SAMPLES } from '../support/samples.js';
import { deferred, join, start } from '../support/wire.js';

// The server's own zone is Asia/Kathmandu.
process.env.TZ = 'America/St_Johns';
const postgres = usePostgres({ datestyle: 'German' });

describe.each(DRIVERS)('on %s', (kind) => {
  const database = useDatabase(kind, postgres);

  it('values reach the page without loss', async () => {
    const { db } = await database(SAMPLE_TYPES);
    const statement = text(
      `select ${SAMPLES.map(([type, literal], index) => `(${literal})::${type} as c${index}`)}`,
    );
    const expected = Object.fromEntries(SAMPLES.map(([, , value], index) => [`c${index}`, value]));
    const { url } = await start({ test: channel({ queries: () => ({ row: db.liveOne(statement) }) }) });
    expect((await join(url, 'test')).state.row).toEqual(expected);
    expect(await db.query(statement)).toEqual([expected]);
  });

  it('any text goes in and comes out, also inside arrays, rows and JSON', async () => {
    const { db } = await database(SAMPLE_TYPES);
    const word = fc.string({
      unit: fc.constantFrom(...'a \\"\',{}()$\n;é😀\ufeff', 'NULL', '12345678901234567890'),
    });
    await fc.assert(
      fc.asyncProperty(word, fc.array(fc.option(word)), async (one, list) => {
        const [row] =
          await db.query(sql`select ${one}::text as one, ${list}::text[] as list, ${sql.json(list)}::jsonb as json,
          ${{ one }}::json as object, array[row(1, ${one})::pair] as pairs`);
        expect(row).toEqual({ one, list, json: list, object: { one }, pairs: [{ n: 1, word: one }] });
      }),
      { seed: 5, numRuns: 150 },
    );
  });

  it('takes dates, bigints, bytes and fragments as parameters', async () => {
    const { db } = await database();
    const part = sql`${9007199254740993n}::int8 as big, ${undefined}::int as nothing`;
    expect(
      await db.query(
        sql`select ${new Date(5)}::timestamptz as at, ${part}, ${Buffer.from('hi')}::bytea as bytes`,
      ),
    ).toEqual([{ at: '1970-01-01T00:00:00.005Z', big: '9007199254740993', nothing: null, bytes: '\\x6869' }]);
    await expect(db.query('select 1')).rejects.toThrow('sql`');
    await expect(db.query(sql`begin`)).rejects.toThrow('db.transaction');
    expect(() => sql('select 1')).toThrow('template tag');
  });

  it('lets nothing of a failed transaction or script reach the next statement', async () => {
    const { db } = await database('create table t (n int primary key)');
    const failed = deferred();
    let straggler;
    await db
      .transaction(
        () => (
          (straggler = failed.promise.then(() => db.query(sql`insert into t values (1)`))),
          db.query(sql`select 1/0`)
        ),
      )
      .catch(failed.resolve);
    await expect(straggler).rejects.toThrow('rolled back');
    await expect(db.query(sql`/* */ begin; insert into t values (2); select 1/0; commit`)).rejects.toThrow(
      'division',
    );
    await expect(db.query(sql`select 1; begin; insert into t values (3)`)).rejects.toThrow('db.transaction');
    await db.query(sql`begin; insert into t values (4); commit`);
    expect(await db.query(sql`table t`)).toEqual([{ n: 4 }]);
  });

  it('a transaction is all or nothing, also for db.query inside it and for one inside another', async () => {
    const { db } = await database('create table t (n int primary key)');
    const add = (n) => db.query(sql`insert into t values (${n})`);
    await expect(db.transaction(async () => (await add(1), add(1)))).rejects.toMatchObject({ code: '23505' });
    await expect(db.transaction(async () => (await add(2), add(2).catch(() => {})))).rejects.toThrow(
      'rolled back',
    );
    let kept;
    const result = await db.transaction(async (tx) => {
      await add(3);
      await db
        .transaction(async () => (await tx.query(sql`insert into t values (4)`), add(3)))
        .catch(() => {});
      kept = tx;
      return add(5).then(() => 'done');
    });
    expect([result, await db.query(sql`table t`)]).toEqual(['done', [{ n: 3 }, { n: 5 }]]);
    await expect(kept.query(sql`table t`)).rejects.toThrow('has ended');
  });
});
