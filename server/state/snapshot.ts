import {
  getOwn,
  isObject,
  isPlain,
  isRecord,
  setOwn,
  type Json,
  type JsonObject,
} from '../../src/protocol/json.ts';

/** Our own copies that hold nothing but JSON. They never change, so identity tells what is new. */
const settled = new WeakSet<object>();

/** No honest state is this deep, so reaching it means a cycle. */
const DEEPEST = 500;

/** V8 reads and copies a frozen list 7 to 100 times slower. A view that changes a list fails while it is short. */
const LONGEST_FROZEN = 256;

/** A loop that has met one frozen list stays slow for all lists. */
export const thawed = <T>(list: T[]): T[] => (Object.isFrozen(list) ? [...list] : list);

const isJsonLeaf = (value: unknown): boolean =>
  value === null || typeof value === 'string' || typeof value === 'boolean' || Number.isFinite(value);

export class NotJson extends TypeError {
  constructor(path: (string | number)[], what: string) {
    const shown = path.slice(0, 12).join('.') + (path.length > 12 ? '…' : '');
    super(`${shown} is ${what}, which JSON cannot carry. Convert it, or keep it in locals.`);
  }
}

/**
 * Copies a value so that nothing outside can change it, sharing every part that is a snapshot already.
 * `previous`, the snapshot that it was made from, only makes that quicker.
 */
export function snapshot<T>(value: T, name: string, previous?: unknown): T {
  const path: (string | number)[] = [name];

  function copy(item: unknown, before: unknown): unknown {
    if (item instanceof Date) return new Date(item);
    if (!isPlain(item) || settled.has(item)) return item;
    if (path.length > DEEPEST) throw new NotJson(path, 'part of a cycle');
    const known = isObject(before) && settled.has(before) ? before : undefined;
    let pure = true;
    const copyChild = (key: string | number, child: unknown, childBefore: unknown): unknown => {
      path.push(key);
      const result = copy(child, childBefore);
      path.pop();
      pure &&= isObject(result) ? settled.has(result) : isJsonLeaf(result);
      return result;
    };

    let result: object;
    if (Array.isArray(item)) {
      const rows = (result = [...(item as unknown[])]);
      const rowsBefore: unknown[] = Array.isArray(known) ? thawed(known) : [];
      const shift = rowsBefore.length - rows.length;
      for (let index = 0; index < rows.length; index++) {
        const row = rows[index];
        if (
          row === undefined ||
          (row !== rowsBefore[index] && row !== rowsBefore[Math.max(index + shift, 0)])
        )
          rows[index] = copyChild(index, row, rowsBefore[index]);
      }
    } else {
      result = {};
      for (const key of Object.keys(item)) setOwn(result, key, copyChild(key, item[key], getOwn(known, key)));
    }
    if (pure) settled.add(result);
    return Array.isArray(result) && result.length > LONGEST_FROZEN ? result : Object.freeze(result);
  }

  return copy(value, previous) as T;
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
    if (isObject(given) && settled.has(given)) return given as Json;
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
