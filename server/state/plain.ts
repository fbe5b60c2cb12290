import { isObject, setOwn } from '../../src/protocol/json.ts';
import { emptyLike, kindOf } from './kind.ts';

/**
 * An ordinary deep copy of any part of the state, which is yours to keep and to change. It copies objects,
 * lists, Dates, Maps and Sets. Instances of other classes stay themselves.
 */
export function plain<T>(value: T): T {
  // The containers that are being copied, and their copies, so that a cycle is copied as a cycle.
  const ancestors: object[] = [];
  const copies: object[] = [];

  function copy(item: unknown): unknown {
    if (!isObject(item)) return item;
    const kind = kindOf(item);
    if (!kind) return item;
    if (item instanceof Date) return new Date(item.getTime());
    const depth = ancestors.indexOf(item);
    if (depth >= 0) return copies[depth];

    const result: object = kind === 'list' ? [] : emptyLike(item);
    ancestors.push(item);
    copies.push(result);
    if (Array.isArray(item)) {
      for (let index = 0; index < item.length; index++) (result as unknown[]).push(copy(item[index]));
    } else if (kind === 'record') {
      for (const key of Object.keys(item)) setOwn(result, key, copy(item[key]));
    } else if (item instanceof Map) {
      for (const [key, child] of item) (result as typeof item).set(key, copy(child));
    } else if (item instanceof Set) {
      for (const member of item) (result as typeof item).add(copy(member));
    }
    ancestors.pop();
    copies.pop();
    return result;
  }

  return copy(value) as T;
}
