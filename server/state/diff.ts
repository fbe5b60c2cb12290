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
  // One row changed in place is the commonest change, and how a streaming text looks.
  const isOneRow = beforeEnd === start + 1 && afterEnd === start + 1;
  if (isOneRow && idOf(wholeBefore[start]) === idOf(wholeAfter[start]))
    return compare(wholeBefore[start], wholeAfter[start], `${path}/${start}`, output);
  const bothLeft = (): boolean => start < beforeEnd && start < afterEnd;
  while (bothLeft() && jsonEqual(wholeBefore[start], wholeAfter[start])) start++;
  while (bothLeft() && jsonEqual(wholeBefore[beforeEnd - 1], wholeAfter[afterEnd - 1])) {
    beforeEnd--;
    afterEnd--;
  }
  if (diffMove(wholeBefore, wholeAfter, [start, beforeEnd, afterEnd], path, output)) return;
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

/** Handles a changed range in which one row went from end to end, or the two ends swapped. Other rows need no keys then. */
function diffMove(
  before: Json[],
  after: Json[],
  [first, beforeEnd, afterEnd]: [number, number, number],
  path: string,
  output: Output,
): boolean {
  const last = afterEnd - 1;
  if (beforeEnd !== afterEnd || last <= first) return false;
  const wentDown = isSameRow(before[first], after[last]);
  const wentUp = isSameRow(before[last], after[first]);
  const move = (from: number, to: number): void => {
    output.operations.push({ op: 'move', from: `${path}/${from}`, path: `${path}/${to}` });
  };
  const update = (from: number, to: number): void =>
    compare(before[from], after[to], `${path}/${to}`, output);

  if (wentDown && isSameRun(before, first + 1, after, first, last - first)) {
    move(first, last);
    update(first, last);
  } else if (wentUp && isSameRun(before, first, after, first + 1, last - first)) {
    move(last, first);
    update(last, first);
  } else if (wentDown && wentUp && isSameRun(before, first + 1, after, first + 1, last - first - 1)) {
    move(last, first);
    if (first + 1 < last) move(first + 1, last);
    update(last, first);
    update(first, last);
  } else return false;
  return true;
}

const isSameRow = (a: Json | undefined, b: Json | undefined): boolean =>
  idOf(a) === undefined ? jsonEqual(a, b) : idOf(a) === idOf(b);

function isSameRun(a: Json[], aStart: number, b: Json[], bStart: number, length: number): boolean {
  for (let offset = 0; offset < length; offset++) {
    const row = a[aStart + offset];
    if (row !== b[bStart + offset] && !jsonEqual(row, b[bStart + offset])) return false;
  }
  return true;
}

/** For each row of `after`, the row of `before` that it continues, or -1. */
function matchRows(before: Json[], after: Json[]): number[] {
  // The key of a row without an id would cost as much as its text.
  if (after.length === 1 && before.length === 1 && idOf(before[0]) === idOf(after[0])) return [0];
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
