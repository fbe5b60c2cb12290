import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { diff } from '../../server/state/diff.ts';
import { applyPatch } from '../../src/protocol/json-patch.ts';

const small = fc.integer({ min: 0, max: 5 });
const { value, row } = fc.letrec((tie) => ({
  value: fc.oneof(
    { maxDepth: 3 },
    small,
    fc.constantFrom(null, 'a', '1'),
    fc.array(tie('value')),
    tie('row'),
  ),
  row: fc.dictionary(fc.constantFrom('id', 'a', 'a/b', '~', '', '__proto__'), fc.oneof(small, tie('value')), {
    maxKeys: 3,
  }),
}));
const json = (arbitrary) => arbitrary.map((item) => JSON.parse(JSON.stringify(item)));
const check = (...args) => fc.assert(fc.property(...args), { seed: 2, numRuns: 3000 });

describe('diff', () => {
  it('gives a patch that rebuilds any value', () => {
    check(json(value), json(value), (before, after) => {
      expect(applyPatch(before, diff(before, after))).toEqual(after);
    });
  });

  it('gives a patch that rebuilds any list of rows', () => {
    const rows = json(
      fc.array(fc.record({ id: small, a: small }, { requiredKeys: [] }), { maxLength: 60, size: 'max' }),
    );
    check(rows, rows, (before, after) => {
      expect(applyPatch(before, diff(before, after))).toEqual(after);
    });
  });

  it('takes one operation to add, remove or move a row, even among repeats and fresh copies', () => {
    const item = fc.oneof(small, row);
    check(json(fc.array(item, { minLength: 1 })), json(item), fc.nat(), fc.nat(), (before, added, a, b) => {
      const [from, to] = [a % before.length, b % before.length];
      const removed = before.toSpliced(from, 1);
      for (const after of [before.toSpliced(to, 0, added), removed, removed.toSpliced(to, 0, before[from])]) {
        const patch = diff(before, structuredClone(after));
        expect(patch.length).toBeLessThanOrEqual(1);
        expect(applyPatch(before, patch)).toEqual(after);
      }
    });
  });

  it('moves rows that swapped, or that changed on their way, and no others', () => {
    const before = Array.from({ length: 100 }, (_, id) => ({ id, n: 0 }));
    check(fc.nat(99), fc.nat(99), (from, to) => {
      const changed = { id: from, n: 1 };
      const moved = before.toSpliced(from, 1).toSpliced(to, 0, changed);
      const swapped = before.with(from, before[to]).with(to, changed);
      for (const [after, most] of [
        [moved, 2],
        [swapped, 3],
      ]) {
        const patch = diff(before, after);
        expect(patch.length).toBeLessThanOrEqual(most);
        expect(applyPatch(before, patch)).toEqual(after);
      }
    });
  });

  it('names just the field that changed', () => {
    expect(diff([{ n: 1 }, { n: 2 }], [{ n: 1 }, { n: 3 }])).toEqual([
      { op: 'replace', path: '/1/n', value: 3 },
    ]);
  });

  it('sends a list whole when most of it moved', () => {
    const list = [...Array(100).keys()];
    expect(diff(list, list.toReversed())).toEqual([{ op: 'replace', path: '', value: list.toReversed() }]);
  });
});
