import { expect, it } from 'vitest';
import { backOff } from '../../src/protocol/back-off.ts';

it.each([
  [0, 200],
  [3, 1600],
  [5000, 5000],
])('try %i waits between half and all of %i ms, and not always the same', (tries, most) => {
  const waits = Array.from({ length: 100 }, () => backOff(tries, 200, 5000));
  expect(Math.min(...waits)).toBeGreaterThanOrEqual(most / 2);
  expect(Math.max(...waits)).toBeLessThanOrEqual(most);
  expect(new Set(waits).size).toBeGreaterThan(50);
});
