import { escapeKey, type Operation, type WireOperation } from '../../src/protocol/json-patch.ts';
import { getOwn, idOf, isRecord, jsonEqual, type Json } from '../../src/protocol/json.ts';
import { changedRange, matchKeys, rowsThatStay } from '../../src/protocol/list-match.ts';
import { thawed } from './snapshot.ts';

/** Past this many added, removed and moved rows, and half the list, sending the list is cheaper. */
const MANY_ROWS = 32;

const ENDS_IN_HALF_A_PAIR = /[\uD800-\uDBFF]/;

/** The operations so far, and whether the client knows how to append to a text. */
interface Output {
  readonly operations: WireOperation[];
  readonly mayAppend: boolean;
}

/** The RFC 6902 patch from one JSON value to another. `undefined` stands for a key that is absent. */
export function diff(before: Json | undefined, after: Json | undefined, path = ''): Operation[] {
  const output: Output = { operations: [], mayAppend: false };
  compare(before, after, path, output);
  return output.operations as Operation[];
}

/** As `diff`, but a text that has grown is given as its new end. */
export function diffWithAppends(
  before: Json | undefined,
  after: Json | undefined,
  path = '',
): WireOperation[] {
  const output: Output = { operations: [], mayAppend: true };
  compare(before, after, path, output);
  return output.operations;
}

function compare(before: Json | undefined, after: Json | undefined, path: string, output: Output): void {
  const { operations } = output;
  if (before === after) return;
  if (after === undefined) operations.push({ op: 'remove', path });
  else if (before === undefined) operations.push({ op: 'add', path, value: after });
  else if (Array.isArray(before) && Array.isArray(after))
    diffList(thawed(before), thawed(after), path, output);
  else if (isRecord(before) && isRecord(after))
    forEachChange(before, after, (key, old, value) =>
      compare(old, value, `${path}/${escapeKey(key)}`, output),
    );
  else if (output.mayAppend && hasGrown(before, after))
    append(before as string, after as string, path, output);
  else operations.push({ op: 'replace', path, value: after });
}

// V8 compares whole strings at the speed of memory, and runs `startsWith` a character at a time.
const hasGrown = (before: Json, after: Json): boolean =>
  typeof before === 'string' && typeof after === 'string' && after.slice(0, before.length) === before;

/** A text's length, less a first half of a surrogate pair at its end. That half is sent with its second. */
const wholeLength = (text: string): number =>
  text.length - (ENDS_IN_HALF_A_PAIR.test(text.slice(-1)) ? 1 : 0);

function append(before: string, after: string, path: string, { operations }: Output): void {
  const start = wholeLength(before);
  const end = after.slice(start, wholeLength(after));
  if (end) operations.push(start < before.length ? [path, end, start] : [path, end]);
}

/** Visits the keys that are gone, then those whose value is new or no longer the identical one. */
export function forEachChange(
  before: Record<string, Json>,
  after: Record<string, Json>,
  visit: (key: string, before: Json | undefined, after: Json | undefined) => void,
): void {
  for (const key of Object.keys(before)) if (!Object.hasOwn(after, key)) visit(key, before[key], undefined);
  for (const key of Object.keys(after)) {
    const old = getOwn(before, key);
    if (old !== after[key]) visit(key, old, after[key]);
  }
}

function diffList(wholeBefore: Json[], wholeAfter: Json[], path: string, output: Output): void {
  const patch = output.operations;
  let [start, beforeEnd, afterEnd] = changedRange(wholeBefore, wholeAfter);
  const bothLeft = (): boolean => start < beforeEnd && start < afterEnd;
  while (bothLeft() && jsonEqual(wholeBefore[start], wholeAfter[start])) start++;
  while (bothLeft() && jsonEqual(wholeBefore[beforeEnd - 1], wholeAfter[afterEnd - 1])) {
    beforeEnd--;
    afterEnd--;
  }
  const before = wholeBefore.slice(start, beforeEnd);
  const after = wholeAfter.slice(start, afterEnd);
  const at = (index: number): string => `${path}/${start + index}`;

  const sources = matchRows(before, after);
  const stays = rowsThatStay(sources);
  const kept = new Uint8Array(before.length);
  for (const source of sources) if (source >= 0) kept[source] = 1;
  const zeros = (marks: Uint8Array): number => marks.reduce((count, mark) => count + 1 - mark, 0);
  if (zeros(kept) + zeros(stays) > Math.max(MANY_ROWS, wholeAfter.length / 2)) {
    patch.push({ op: 'replace', path, value: wholeAfter });
    return;
  }

  for (let index = before.length; index--;) if (!kept[index]) patch.push({ op: 'remove', path: at(index) });

  // `rows` follows the client's list as the operations apply; the next row belongs at `cursor`.
  const rows = [...before.keys()].filter((index) => kept[index]);
  let cursor = 0;
  sources.forEach((source, index) => {
    if (stays[index]) cursor = rows.indexOf(source, cursor);
    else {
      if (source < 0) patch.push({ op: 'add', path: at(cursor), value: after[index]! });
      else {
        const from = rows.indexOf(source);
        rows.splice(from, 1);
        if (from < cursor) cursor--;
        patch.push({ op: 'move', from: at(from), path: at(cursor) });
      }
      rows.splice(cursor, 0, source);
    }
    cursor++;
  });

  sources.forEach((source, index) => {
    if (source >= 0 && before[source] !== after[index])
      compare(before[source], after[index], at(index), output);
  });
}

/** For each row of `after`, the row of `before` that it continues, or -1. */
function matchRows(before: Json[], after: Json[]): number[] {
  const { length } = after;
  // One row changed in place, which is how a streaming text looks. Its key would cost as much as the text.
  if (length === 1 && before.length === 1 && idOf(before[0]) === idOf(after[0])) return [0];
  // One moved row is a rotation. Keys would miss that in a list that repeats values.
  for (const turn of length > 1 && length === before.length ? [1, length - 1] : []) {
    if (after.every((row, index) => jsonEqual(row, before[(index + turn) % length]))) {
      return after.map((_, index) => (index + turn) % length);
    }
  }

  const keyOf = (row: Json): unknown => idOf(row) ?? `\0${JSON.stringify(row)}`;
  const sources = matchKeys(before, after, keyOf);

  // A changed row without an id continues the unclaimed row that stood in its place.
  const claimed = new Set(sources);
  sources.forEach((source, index) => {
    const place = index && sources[index - 1]! + 1;
    if (source >= 0 || place >= before.length || claimed.has(place)) return;
    if (idOf(after[index]) === undefined && idOf(before[place]) === undefined)
      claimed.add((sources[index] = place));
  });
  return sources;
}
