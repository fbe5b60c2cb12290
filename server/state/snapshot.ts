import { getOwn, isObject, isRecord, setOwn, type Json, type JsonObject } from '../../src/protocol/json.ts';
import { kindOf } from './kind.ts';
import { prototypeOf } from './prototype-guard.ts';
import { NO_JSON, Settled, UNSETTLED, type JsonForm } from './settled.ts';
import { WatchedDate } from './watched-date.ts';

/** State is never this deep, so reaching this depth means a cycle. */
const DEEPEST = 500;

/** How many keys of a path an error shows. */
const SHOWN_KEYS = 12;

/**
 * A list that is quick to loop over. V8 reads frozen lists several times slower, and once a loop has met one,
 * it reads ordinary lists slowly too. Spreading is the one quick way to copy a frozen list.
 */
export const thawed = <T>(list: T[]): T[] => (Object.isFrozen(list) ? [...list] : list);

const isJsonLeaf = (value: unknown): boolean =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);

/** Says which part of a value cannot be sent, and why. */
export class NotJson extends TypeError {
  constructor(path: (string | number)[], what: string) {
    const shown = path.slice(0, SHOWN_KEYS).join('.') + (path.length > SHOWN_KEYS ? '…' : '');
    super(`${shown} is ${what}, which JSON cannot carry. Convert it, or keep it in locals.`);
  }
}

function jsonFormOf(copy: unknown): JsonForm {
  if (isObject(copy)) return Settled.jsonOf(copy);
  if (copy === undefined || isJsonLeaf(copy)) return copy as Json | undefined;
  return typeof copy === 'function' ? UNSETTLED : NO_JSON;
}

/** Freezes a copy, and records its JSON. `flaws` has the symbols that its children had for JSON. */
function settle<T extends object>(copy: T, json: unknown, flaws: symbol[] = []): T {
  if (!flaws.includes(UNSETTLED)) Settled.mark(copy, flaws.length > 0 ? NO_JSON : (json as JsonForm));
  return Object.freeze(copy);
}

function refuseChange(): never {
  throw new TypeError('The state is read-only outside a handler. Change a copy, which plain(value) gives.');
}

/** `Object.freeze` does not stop the methods that change a Map or a Set, so these hide them. */
const REFUSED = { value: refuseChange };
const READ_ONLY_MAP = { set: REFUSED, delete: REFUSED, clear: REFUSED };
const READ_ONLY_SET = { add: REFUSED, delete: REFUSED, clear: REFUSED };

/**
 * Copies a value so that nothing can change it, sharing every part that is a snapshot already. Instances of
 * classes stay themselves. `previous`, the snapshot that the value was made from, only makes this quicker.
 */
export function snapshot<T>(value: T, name: string, previous?: unknown): T {
  const path: (string | number)[] = [name];

  function copy(item: unknown, before: unknown): unknown {
    if (!isObject(item) || Settled.jsonOf(item) !== UNSETTLED) return item;
    if (item instanceof Date) return settle(new WatchedDate(item, refuseChange), item.toJSON());
    if (path.length > DEEPEST) throw new NotJson(path, 'part of a cycle');
    if (Array.isArray(item)) return copyList(item, Array.isArray(before) ? before : []);
    if (kindOf(item) === 'record') return copyRecord(item, isRecord(before) ? before : undefined);
    const prototype = prototypeOf(item);
    if (prototype === Map.prototype) return copyMap(item as unknown as Map<unknown, unknown>);
    if (prototype === Set.prototype) return copySet(item as unknown as Set<unknown>);
    return item;
  }

  function copyChild(key: string | number, child: unknown, before?: unknown): unknown {
    path.push(key);
    const result = copy(child, before);
    path.pop();
    return result;
  }

  function copyRecord(record: Record<string, unknown>, before?: Record<string, unknown>): object {
    const result: Record<string, unknown> = {};
    const flaws: symbol[] = [];
    let twin: object | undefined;
    for (const key of Object.keys(record)) {
      const child = copyChild(key, record[key], getOwn(before, key));
      const json = jsonFormOf(child);
      if (typeof json === 'symbol') flaws.push(json);
      else if (json !== child || json === undefined) twin ??= { ...result };
      setOwn(result, key, child);
      if (twin && json !== undefined) setOwn(twin, key, json);
    }
    return settle(result, twin ?? result, flaws);
  }

  function copyList(list: unknown[], before: unknown[]): object {
    const rows = [...list];
    const flaws: symbol[] = [];
    // A row that is also in the earlier list needs no look-up, which is most of the work in a long list.
    const jsonBefore = Settled.jsonOf(before);
    const rowsBefore = Array.isArray(jsonBefore) ? thawed(before) : [];
    const twinBefore = Array.isArray(jsonBefore) && jsonBefore !== before ? jsonBefore : undefined;
    let twin = twinBefore && [...rows];
    let offset = 0;
    for (let index = 0; index < rows.length; index++) {
      const row = rows[index];
      if (row !== rowsBefore[index + offset]) offset = realign(rows, index, rowsBefore, offset);
      if (row !== undefined && row === rowsBefore[index + offset]) {
        if (twinBefore) twin![index] = twinBefore[index + offset];
        continue;
      }
      rows[index] = copyChild(index, row, rowsBefore[index + offset]);
      const json = jsonFormOf(rows[index]) ?? null;
      if (typeof json === 'symbol') flaws.push(json);
      else if (json !== rows[index]) twin ??= [...rows];
      if (twin) twin[index] = json;
    }
    return settle(rows, twin ?? rows, flaws);
  }

  function copyMap(map: Map<unknown, unknown>): object {
    const result = new Map<unknown, unknown>();
    for (const [key, child] of map) result.set(key, copyChild(isObject(key) ? '*' : String(key), child));
    const flaws = [...result.values()].map(jsonFormOf).filter((json) => json === UNSETTLED);
    return settle(Object.defineProperties(result, READ_ONLY_MAP), NO_JSON, flaws);
  }

  /** A Set finds its members by identity, as a Map does its keys, so they are not copied. */
  function copySet(set: Set<unknown>): object {
    const flaws = [...set].map(jsonFormOf).filter((json) => json === UNSETTLED);
    return settle(Object.defineProperties(new Set(set), READ_ONLY_SET), NO_JSON, flaws);
  }

  return copy(value, previous) as T;
}

/** Guesses how far a row is from its earlier place: one row came or went, or the lists end alike. */
function realign(rows: unknown[], index: number, rowsBefore: unknown[], offset: number): number {
  const row = rows[index];
  if (row === rowsBefore[index + offset + 1]) return offset + 1;
  if (index + offset > 0 && row === rowsBefore[index + offset - 1]) return offset - 1;
  const fromEnd = rowsBefore.length - rows.length;
  return index + fromEnd >= 0 && row === rowsBefore[index + fromEnd] ? fromEnd : offset;
}

/** What `JSON.stringify` would send, but an error where that would silently lose the value. */
export function toJson(value: unknown, name: string): Json | undefined {
  const path: (string | number)[] = [name];

  function child(key: string | number, item: unknown): Json | undefined {
    path.push(key);
    const json = convert(item, String(key));
    path.pop();
    return json;
  }

  function convert(given: unknown, key: string): Json | undefined {
    const known = isObject(given) ? Settled.jsonOf(given) : undefined;
    if (known !== undefined && typeof known !== 'symbol') return known;
    const item =
      isObject(given) && typeof given.toJSON === 'function'
        ? (given.toJSON as (key: string) => unknown)(key)
        : given;
    if (item === undefined || isJsonLeaf(item)) return item as Json | undefined;
    if (!isObject(item))
      throw new NotJson(path, typeof item === 'number' ? String(item) : `a ${typeof item}`);
    if (path.length > DEEPEST) throw new NotJson(path, 'part of a cycle');
    if (Array.isArray(item)) return Array.from(item, (row, index) => child(index, row) ?? null);

    // Maps, Sets, promises, errors and the like keep their content where JSON does not look.
    const kind = Object.prototype.toString.call(item).slice(8, -1);
    if (kind !== 'Object') throw new NotJson(path, `a ${kind}`);
    const result: JsonObject = {};
    for (const field of Object.keys(item)) {
      const json = child(field, item[field]);
      if (json !== undefined) setOwn(result, field, json);
    }
    return result;
  }

  return convert(value, '');
}

export function toJsonObject(value: unknown, name: string): JsonObject {
  const json = toJson(value, name);
  if (!isRecord(json)) throw new TypeError(`${name}() must return an object, as in () => ({ count: 0 }).`);
  return json;
}
