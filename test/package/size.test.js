import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, it } from 'vitest';

it('dist/live-template.js is at most 33,000 bytes gzipped', () => {
  expect(gzipSync(readFileSync('dist/live-template.js')).length).toBeLessThanOrEqual(33_000);
});
