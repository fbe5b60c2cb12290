import { expect, it } from 'vitest';
import { applyPatch, patchedChange } from '../../src/protocol/json-patch.ts';
import { applyChange, findChange } from '../../src/protocol/list-change.ts';
import { seeded } from '../support/random.js';

const listOf = (length) => Array.from({ length }, (_, id) => ({ id }));

function replay(before, after, change) {
  const rows = change.added.map((index) => after[index]);
  return applyChange([...before], change, rows);
}

it('knows which rows a patch touched, and replays them', () => {
  const { below, pick } = seeded(1);
  for (let run = 0; run < 300; run++) {
    const before = listOf(20);
    let { length } = before;
    const patch = Array.from({ length: 1 + below(12) }, () => {
      const op = pick(['add', 'remove', 'replace', 'move', 'copy', 'field']);
      const from = `/${below(length)}`;
      if (op === 'field') return { op: 'add', path: `${from}/run`, value: run };
      if (op === 'add' || op === 'copy') length++;
      const path = `/${below(length)}`;
      if (op === 'remove') length--;
      return { op, from, path, value: { id: 'new' } };
    });
    const after = applyPatch(before, patch);
    const change = patchedChange(before, after);
    expect(Math.max(change.added.length, change.removed.length)).toBeLessThanOrEqual(patch.length);
    expect(replay(before, after, change)).toEqual(after);
  }
});

it('replays a large change that was found by comparing', () => {
  const before = listOf(400);
  const after = before.toSpliced(50, 200, ...listOf(120));
  expect(replay(before, after, findChange(before, after))).toEqual(after);
});

it('remembers only the latest patch of a list', () => {
  const removal = [{ op: 'remove', path: '/0' }];
  const first = listOf(3);
  const second = applyPatch(first, removal);
  const third = applyPatch(second, removal);
  expect(patchedChange(second, third)).toMatchObject({ removed: [0], added: [] });
  expect(patchedChange(first, third)).toBeUndefined();
  expect(patchedChange(first, second)).toBeUndefined();
});
