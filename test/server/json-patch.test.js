import { existsSync, readFileSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { applyPatch } from '../../src/protocol/json-patch.ts';

const SUITE = new URL('../../../shared/cases/json-patch/', import.meta.url);

describe('applyPatch', () => {
  it.skipIf(!existsSync(SUITE))('passes the public RFC 6902 suite, where it lies beside the project', () => {
    const cases = ['tests.json', 'spec_tests.json'].flatMap((name) =>
      JSON.parse(readFileSync(new URL(name, SUITE))),
    );
    expect(cases.length).toBeGreaterThan(100);
    for (const { doc, patch, expected, error, comment } of cases.filter(({ disabled }) => !disabled)) {
      if (error) expect(() => applyPatch(doc, patch), comment ?? error).toThrow();
      else expect(applyPatch(doc, patch), comment).toEqual(expected);
    }
  });

  it('does every kind of operation, and shares what it leaves alone', () => {
    const before = { list: [1, 2], 'a/b': { '~': 1 }, same: {} };
    const after = applyPatch(before, [
      { op: 'test', path: '/a~1b/~0', value: 1 },
      { op: 'add', path: '/list/-', value: 3 },
      { op: 'copy', from: '/list', path: '/twin' },
      { op: 'move', from: '/list/0', path: '/list/2' },
      { op: 'replace', path: '/twin/0', value: null },
      { op: 'remove', path: '/a~1b' },
    ]);
    expect(after).toEqual({ list: [2, 3, 1], twin: [null, 2, 3], same: {} });
    expect(after.same).toBe(before.same);
  });

  it.each([
    { op: 'add', path: '/list/3', value: 1 },
    { op: 'add', path: '/list/01', value: 1 },
    { op: 'replace', path: '/list/length', value: 0 },
    { op: 'remove', path: '/toString' },
    { op: 'move', from: '/list', path: '/list/0' },
    { op: 'add', path: '/x' },
    { op: 'spoil', path: '/list' },
  ])('refuses %j', (operation) => {
    expect(() => applyPatch({ list: [1, 2] }, [operation])).toThrow();
  });

  it('never changes its input or a prototype, whatever the patch', () => {
    const key = fc.constantFrom(
      'a',
      'b',
      '0',
      '1',
      '-',
      '',
      '__proto__',
      'constructor',
      'prototype',
      'length',
      '~',
    );
    const path = fc.array(key, { maxLength: 3 }).map((keys) => keys.map((name) => `/${name}`).join(''));
    const op = fc.constantFrom('add', 'add', 'remove', 'replace', 'move', 'copy', 'test');
    const operation = fc.record({ op, path, from: path, value: fc.jsonValue({ maxDepth: 2 }) });
    const builtIn = () =>
      [Object, Object.prototype, Array.prototype].map((object) => Reflect.ownKeys(object));
    const [known, text] = [builtIn(), '{"a":{"b":[1,{"a":2}]},"b":[[]]}'];
    let applied = 0;
    const property = fc.property(
      fc.array(fc.oneof({ arbitrary: operation, weight: 9 }, fc.jsonValue()), { maxLength: 3 }),
      (patch) => {
        const document = JSON.parse(text);
        let result;
        try {
          result = applyPatch(document, patch);
          applied += patch.length;
        } catch {
          result = null;
        }
        expect(JSON.stringify(document)).toBe(text);
        expect(isDeepStrictEqual(result, structuredClone(result))).toBe(true);
      },
    );
    fc.assert(property, { seed: 1, numRuns: 5000 });
    expect(builtIn()).toEqual(known);
    expect(applied).toBeGreaterThan(100);
  });
});
