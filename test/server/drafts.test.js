import { inspect, isDeepStrictEqual } from 'node:util';
import { serialize } from 'node:v8';
import fc from 'fast-check';
import { plain } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { draftOf, explainDraftError } from '../../dist/lib/server/state/draft.js';
import { readsOf } from '../../dist/lib/server/state/predicate-reads.js';
import { NotJson, snapshot, toJson } from '../../dist/lib/server/state/snapshot.js';

const rowsOf = (length) =>
  Array.from({ length }, (_, id) => ({ id, n: 0, tags: ['a'], by: { n: id }, at: new Date(id) }));

function open(shared, locals) {
  const late = [];
  const original = { shared: snapshot(shared, 'shared'), locals };
  const draft = draftOf(original, (path) => late.push(path));
  return { ...draft, ...draft.value, original, late };
}

describe('an edit to a draft equals the same edit to a plain object', () => {
  const make = () => ({
    rows: rowsOf(6),
    other: [],
    by: {},
    map: new Map([[0, { n: 0 }]]),
    set: new Set([1]),
  });
  const pick = (list, i) => list[i % list.length];
  const fresh = (i) => ({ id: i, n: i, tags: [], by: { n: i }, at: new Date(i) });
  const bump = (row) => row && ++row.n;
  const at = (s, i) => pick(s.rows, i) ?? fresh(i);

  // Each edit gets the state, two small numbers and a list for the rows that it keeps. Its result is compared too.
  const edits = {
    index: (s, i) => bump(at(s, i)),
    nested: (s, i, j) => at(s, i).tags.push(j),
    date: (s, i, j) => at(s, i).at.setUTCFullYear(2000 + j),
    shareDate: (s, i, j) => (at(s, i).at = at(s, j).at),
    push: (s, i) => s.rows.push(fresh(i)),
    pushAgain: (s, i) => s.rows.push(at(s, i)),
    unshift: (s, i, j) => s.rows.unshift(fresh(i), fresh(j)),
    pop: (s, i, j, kept) => kept.push(s.rows.pop()),
    shift: (s) => bump(s.rows.shift()),
    splice: (s, i, j) => s.rows.splice(i - 3, j % 3, fresh(j)).map(bump),
    cut: (s, i) => s.rows.splice(i),
    move: (s, i, j) => s.rows.splice(j, 0, ...s.rows.splice(i, 1)),
    swap: (s) => s.rows.length > 1 && ([s.rows[0], s.rows[1]] = [s.rows[1], s.rows[0]]),
    truncate: (s, i) => (s.rows.length = Math.min(s.rows.length, i)),
    reverse: (s) => s.rows.reverse() === s.rows,
    sort: (s) => s.rows.sort((a, b) => b.n - a.n),
    toSorted: (s) => (s.rows = s.rows.toSorted((a, b) => a.id - b.id)),
    fill: (s, i, j) => s.rows.fill(fresh(i), i, j),
    copyWithin: (s, i, j) => s.rows.copyWithin(i, j),
    find: (s, i) => bump(s.rows.find((row) => row.id === i)),
    findByField: (s, i) => bump(s.rows.find(({ id }) => id > i)),
    findLast: (s, i) => bump(s.rows.findLast((row) => row.id < i)),
    findIndex: (s, i) => s.rows.findIndex((row) => row.n === i),
    findAndChange: (s, i) => s.rows.find((row) => ++row.n > i),
    findAndShift: (s) => s.rows.find((row) => (row.n >>= 1)),
    findAndDelete: (s) => s.rows.find((row) => delete row.note),
    findAndAssign: (s, i, j, kept) => s.rows.find((row) => (kept[0] = row)),
    hole(s, i) {
      delete s.rows[i];
      s.rows = s.rows.filter((row) => row.id >= 0);
    },
    findAndKeep: (s, i, j, kept) => s.rows.find((row) => kept.push(row) > i),
    findAndRemove: (s, i) => s.rows.find((row, index, list) => row?.id === i && list.splice(index, 1)),
    filter: (s, i) => (s.rows = s.rows.filter((row) => row.id !== i)),
    filterAside: (s, i) => (s.other = s.rows.filter((row) => row.id > i)),
    filterAndChange: (s, i) => s.rows.filter((row) => row.n++ > i).forEach(bump),
    findWithCall: (s, i) => bump(s.rows.find(({ id }) => id === Number(`${i}`))),
    findByHelper: (s, i) =>
      bump(
        s.rows.find(
          function isIt(row) {
            return row.id === this.i;
          },
          { i },
        ),
      ),
    findNested: (s, i) => bump(s.rows.find((row) => row.by.n > i || row.note?.text)),
    findAndChangeNested: (s, i) => s.rows.find((row) => row.id > i && ++row.by.n > row.by.n - 1),
    findAndTag: (s, i) => s.rows.findIndex((row) => row.tags.push(row.id) > i),
    findAndKeepPart(s, i) {
      const parts = [];
      s.rows.findIndex(({ by, id }) => parts.push(by) && id > i);
      return parts.map(bump);
    },
    findAfterChange: (s, i) => s.rows.findIndex((row, index) => bump(s.rows[index]) && row.n > i),
    findAfterMove: (s, i) => bump(s.rows.find((row) => s.rows.reverse() && row.id === i && row.tags.push(i))),
    findInFind: (s) =>
      bump(s.rows.find((row) => s.other.findIndex(({ id }, index) => bump(s.other[index]) > id) < row.n)),
    filterAndMove: (s, i) =>
      (s.other = s.rows.filter((row) => (row.id === i ? s.rows.reverse() : row.n < i))),
    filterInFilter: (s, i) =>
      (s.other = s.rows.filter((row) => s.rows.filter(({ id }) => id > i).length > row.id)),
    filterTwice: (s, i, j) => (s.other = s.rows.filter((row) => row.id !== i).filter((row) => row.id !== j)),
    filterTags: (s, i) =>
      at(s, i)
        .tags.filter((tag) => tag.length > 0)
        .push(i),
    replaceInNew(s, i, j) {
      const row = (s.by[i] = fresh(i));
      row.by = { n: j };
      row.tags.unshift(i, j);
      row.tags.sort();
      delete row.at;
      row.at = new Date(j);
      return [bump(row.by), Object.keys(row)];
    },
    filterFound(s, i) {
      const found = s.rows.find((row) => row.id === i);
      s.rows = s.rows.filter((row) => row !== found);
    },
    sameRow: (s, i) => s.rows.findIndex((row) => row === s.rows[i]),
    sameTags(s, i) {
      const { tags } = at(s, i);
      return s.rows.findIndex((row) => row.tags === tags);
    },
    indexOf: (s, i, j) => [s.rows.indexOf(at(s, i), j - 4), s.rows.lastIndexOf(at(s, i))],
    includes: (s, i, j, kept) => [s.rows.includes(pick(kept, i)), at(s, i).tags.includes(j)],
    editKept: (s, i, j, kept) => bump(pick(kept, i)),
    restoreKept: (s, i, j, kept) => pick(kept, i) && s.rows.push(pick(kept, i)),
    editAside: (s, i) => bump(pick(s.other, i)),
    alias: (s, i, j) => (s.by[j] = at(s, i)),
    aliasList: (s) => (s.other = s.rows),
    editAlias: (s, i) => bump(s.by[i]),
    create: (s, i) => bump((s.by[i] ??= fresh(i))),
    remove: (s, i) => delete s.by[i],
    keys: (s, i) => [Object.keys(s.by), i in s.by, Object.entries(s.rows).length, JSON.stringify(s.rows)],
    spreadRow: (s, i, j) => (s.rows = s.rows.map((row) => (row.id === i ? { ...row, n: j } : row))),
    spreadList: (s, i) => (s.rows = [...s.rows, fresh(i)]),
    spreadRecord: (s, i) => (s.by = { ...s.by, [i]: at(s, i) }),
    concat: (s) => (s.other = s.other.concat(s.rows.slice(0, 2))),
    assign: (s, i, j) => Object.assign(at(s, i), { n: j, note: undefined }),
    mapSet: (s, i, j) => s.map.set(j, at(s, i)).size,
    mapEdit: (s, i) => bump(s.map.get(i)),
    mapEach: (s) => s.map.forEach(bump),
    mapDelete: (s, i) => [s.map.delete(i), [...s.map.keys()]],
    mapCopy: (s) => (s.map = new Map(s.map)),
    setAdd: (s, i) => [...s.set.add(i)],
    setDelete: (s, i) => [s.set.has(i), s.set.delete(i), s.set.size],
  };
  const small = fc.nat(7);
  const turn = fc.array(fc.tuple(fc.constantFrom(...Object.keys(edits)), small, small), { maxLength: 12 });

  function run(state, steps) {
    const kept = [];
    return steps.map(([name, i, j]) => plain(edits[name](state, i, j, kept)));
  }

  it.each([
    ['a snapshot', (value, previous) => snapshot(value, 'shared', previous)],
    ['an ordinary object', (value) => value],
  ])('over several turns on %s, which never changes', (_, commit) => {
    const property = fc.property(fc.array(turn, { maxLength: 4 }), (turns) => {
      let state = commit(make());
      for (const steps of turns) {
        // `plain` copies a row once for each place, as a new turn sees it.
        const [before, expected] = [plain(state), plain(state)];
        const draft = draftOf({ state }, expect.unreachable);
        expect(run(draft.value.state, steps)).toEqual(run(expected, steps));
        const next = commit(draft.finish().state, state);
        expect(structuredClone(next)).toEqual(expected);
        expect(toJson(next.rows, 'rows')).toStrictEqual(JSON.parse(JSON.stringify(expected.rows)));
        expect(state).toEqual(before);
        state = next;
      }
    });
    fc.assert(property, { seed: 11, numRuns: 600 });
  });
});

describe('a predicate', () => {
  it.each([
    ['(row) => row.id === id', [['id']]],
    ['r=>!r.done&&r.by?.name!=="r(b)"', [['done'], ['by', 'name']]],
    ['({ id, by: { name } }) => id === Number(x)', [['id'], ['by']]],
    ['function isOpen(r) { /* r */ if (r.done) return false; return same(r.id, id); }', [['done'], ['id']]],
    ['r => r.name.toLowerCase().includes(text)', [['name']]],
    ['r => (r.by.name = name)', [['by']]],
    ['r => r !== found', 'identity'],
  ])('needs no drafts if it is %s', (source, reads) => expect(readsOf(source)).toEqual(reads));

  it.each([
    'r => r.n = 1',
    'r => r.n >>= 1',
    'r => r.n ||= 1',
    'r => r.n++',
    'r => delete r.n',
    'r => delete r?.n',
    'r => [r.n] = list',
    'r => ({ n: r.n = 1 } = other)',
    'r => { for (r.n of list); }',
    'r => { r = other; return r.n; }',
    'r => { with (r) n = 1; }',
    'r => keep(r)',
    'r => keep({ r })',
    'r => keep(\\u0072)',
    'r => keep`${r}`',
    'r => keep(() => r.n)',
    'r => keep(class { n = r.n })',
    'r => (r?.valueOf)()',
    'r => r.valueOf``',
    'r => r[key]',
    'r => r === rows[0]',
    'r => eval("r.n = 1")',
    '(r, i, list, other = r) => other.n++',
    '(...all) => all[0].n++',
    '({ id, ...rest }) => keep(rest)',
    '({ [key]: value }) => value',
    'function ({ id }) { arguments[0].n++; }',
    'async r => r.n',
    'function* (r) { yield r.n; }',
    'function () { [native code] }',
  ])('gets drafts if it is %s', (source) => expect(readsOf(source)).toBeUndefined());

  it('sees instances, Dates and primitives in a list as they are', () => {
    const url = new URL('https://example.com/a');
    const { locals, finish } = open({}, { list: ['ab', null, url, new Date(0), new Map([[1, 2]])] });
    expect(locals.list.find((item) => item?.pathname === '/a')).toBe(url);
    expect(locals.list.findIndex((item) => item === url)).toBe(2);
    expect(locals.list.findIndex((item) => item?.size === 1)).toBe(4);
    expect(locals.list.filter((item) => item?.length === 2)).toEqual(['ab']);
    locals.list.find((item) => item?.setTime !== undefined).setTime(5);
    expect(finish().locals.list[3]).toEqual(new Date(5));
  });
});

describe('a draft', () => {
  it('gives back what did not change', () => {
    const { shared, locals, finish, original } = open(
      { rows: rowsOf(3), map: new Map([[1, {}]]) },
      { a: {} },
    );
    shared.rows.filter((row) => row.at.getTime() > 0).reverse();
    shared.rows[0].n = 0;
    shared.map.get(1);
    locals.a.b = 1;
    expect(finish().shared).toBe(original.shared);
    expect(original.locals).toEqual({ a: {} });
  });

  it('looks like its data', () => {
    const data = { rows: [{ id: 1 }], at: new Date(0), map: new Map([[1, 2]]) };
    const { shared, discard } = open(data);
    shared.made = data.made = { list: [1] };
    expect(inspect(shared)).toBe(inspect(plain(data)));
    expect(inspect(shared.made)).toBe('{ list: [ 1 ] }');
    expect([Array.isArray(shared.rows), shared.map instanceof Map, `${shared}`]).toEqual([
      true,
      true,
      '[object Object]',
    ]);
    expect(shared.hasOwnProperty.call(shared, 'rows')).toBe(true);
    expect(Object.getPrototypeOf(shared)).toBe(Object.prototype);
    expect(isDeepStrictEqual(plain(shared.rows), data.rows)).toBe(true);
    expect(new shared.rows.constructor(2)).toHaveLength(2);
    discard();
  });

  it.each([structuredClone, serialize])('names plain when it cannot be cloned', (clone) => {
    const { shared } = open({ rows: rowsOf(1) });
    const explained = () => {
      try {
        clone(shared.rows);
      } catch (error) {
        throw explainDraftError(error);
      }
    };
    expect(explained).toThrow('plain(value)');
    expect(structuredClone(plain(shared.rows))).toEqual(rowsOf(1));
    const other = new Error('other');
    expect(explainDraftError(other)).toBe(other);
  });

  it.each(['finish', 'discard'])('goes on as a private copy after %s, and reports each write', (end) => {
    const draft = open({ rows: rowsOf(2), set: new Set() }, { list: [] });
    const { shared, locals } = draft;
    shared.rows.push({ id: 2 });
    locals.list.push({ n: 0 });
    const result = draft[end]() ?? draft.original;
    const before = plain(result);
    shared.rows[0].at.setTime(5);
    shared.rows[2].id++;
    shared.rows.push({ id: 4 });
    shared.set.add(1);
    locals.list[0].n++;
    expect(draft.late).toEqual([
      'shared.rows.0.at',
      'shared.rows.2.id',
      'shared.rows',
      'shared.set.1',
      'locals.list.0.n',
    ]);
    expect(shared.rows.map((row) => row.id)).toEqual([0, 1, 3, 4]);
    expect(result).toEqual(before);
  });

  it('that an instance keeps works in a later turn, and can go back into the state', () => {
    class Cart {
      #items;
      constructor(items) {
        this.#items = items;
      }
      add = (item) => this.#items.push(item);
      list = () => this.#items;
    }
    const first = open({ items: ['a'] }, {});
    first.locals.cart = new Cart(first.shared.items);
    const second = draftOf(first.finish(), expect.unreachable);
    second.value.locals.cart.add('b');
    second.value.shared.items = second.value.locals.cart.list();
    expect(structuredClone(second.finish().shared)).toEqual({ items: ['a', 'b'] });
    expect(first.late).toEqual(['shared.items']);
  });

  it('keeps what a handler puts in locals as it is, cycles included', () => {
    const { locals, finish } = open({}, {});
    const ring = {};
    ring.next = ring;
    locals.ring = ring;
    expect(finish().locals.ring).toBe(ring);
    expect(Object.getPrototypeOf(ring)).toBe(Object.prototype);
    const copy = plain(ring);
    expect(copy.next).toBe(copy);
    expect(() => snapshot(ring, 'shared')).toThrow(NotJson);
  });
});

describe('no prototype can be reached', () => {
  const places = {
    'an old object': (root) => root.old,
    'a new object': (root) => (root.by ??= {}),
    'a new object in a new object': (root) => ((root.by ??= {}).inner ??= {}),
    'a part of a new object': (root) => (root.by ??= { inner: {} }).inner,
    'a key that a new object had': (root) => ((root.poll ??= { by: null }).by ??= {}),
    'a key deep in a new object': (root) => ((root.poll ??= { a: [{ by: 0 }] }).a[0].by ||= {}),
    'a place that a new list had': (root) => ((root.seats ??= [null])[0] ??= {}),
    'an object without a prototype': (root) => ((root.by ??= Object.create(null)).inner ??= {}),
    'a key that was assigned twice'(root) {
      const poll = (root.poll ??= {});
      poll.by = null;
      return (poll.by = {});
    },
    'an object that was pushed and kept'(root) {
      const poll = { by: null };
      root.list.push(poll);
      return (poll.by ??= {});
    },
    'a pushed object': (root) => root.list[root.list.push({}) - 1],
  };

  describe.each(['shared', 'locals'])('in %s', (part) => {
    it.each(Object.keys(places))('through %s, where such names are ordinary keys', (place) => {
      for (const name of ['__proto__', 'constructor', 'prototype']) {
        const draft = open({ old: {}, list: [] }, { old: {}, list: [] });
        (places[place](draft[part])[name] ??= {}).voted = true;
        const json = toJson(snapshot(draft.finish()[part], part), part);
        expect(JSON.stringify(json)).toContain(`{"${name}":{"voted":true}}`);
        expect([{}.voted, Object.voted]).toEqual([undefined, undefined]);
      }
    });
  });

  it('and what the handler made is ordinary again afterwards', () => {
    const { locals, finish } = open({}, {});
    const poll = (locals.poll = { by: null, gone: 1, list: [1] });
    poll.by = {};
    poll.list.push(2);
    delete poll.gone;
    finish();
    expect(isDeepStrictEqual(poll, { by: {}, list: [1, 2] })).toBe(true);
    expect(Object.getOwnPropertyDescriptor(poll, 'by')).toMatchObject({ value: {}, writable: true });
  });

  it('through a method or a list', () => {
    const { shared, discard } = open({ old: {}, list: [] });
    const builtIns = [
      shared.old.toString,
      shared.old.valueOf.__proto__,
      shared.list.push,
      shared.list.constructor,
      shared.list.constructor.prototype,
      (shared.made ??= []).constructor.prototype,
      (shared.by ??= {}).hasOwnProperty.constructor.prototype,
    ];
    for (const builtIn of builtIns) expect(() => (builtIn.voted = true)).toThrow('Object.hasOwn');
    expect([shared.list.__proto__, shared.made.__proto__]).toEqual([undefined, undefined]);
    discard();
  });
});

describe('a snapshot', () => {
  it.each([1, 257, 10_000])('of %i rows cannot be changed', (length) => {
    const make = () => ({ rows: rowsOf(length), map: new Map([[1, { n: 0 }]]), set: new Set([1]) });
    const state = snapshot(make(), 'shared');
    const changes = [
      () => state.rows.push(1),
      () => (state.rows[0] = 1),
      () => state.rows[0].tags.pop(),
      () => state.rows[0].at.setTime(1),
      () => state.map.clear(),
      () => state.map.get(1).n++,
      () => state.set.add(2),
    ];
    for (const change of changes) expect(change).toThrow(TypeError);
    const copy = plain(state);
    expect(copy).toStrictEqual(make());
    copy.rows.reverse()[0].at.setTime(1);
    copy.map.clear();
  });

  it('shares rows that hold a Date, and their JSON, with the next one', () => {
    const { shared, finish, original } = open({ rows: rowsOf(3) });
    shared.rows.shift();
    const next = snapshot(finish().shared, 'shared', original.shared);
    expect(snapshot(next, 'shared')).toBe(next);
    expect(next.rows[0]).toBe(original.shared.rows[1]);
    expect(toJson(next, 'shared').rows[0]).toBe(toJson(original.shared, 'shared').rows[1]);
  });

  it('names the place of what JSON cannot carry, also in a row that was there before', () => {
    const first = snapshot({ rows: [{ n: NaN }] }, 'shared');
    const second = snapshot({ rows: [...first.rows, {}] }, 'shared', first);
    expect(() => toJson(second, 'shared')).toThrow('shared.rows.0.n is NaN');
  });
});
