import { isObject } from '../../src/protocol/json.ts';
import { prototypeOf } from './prototype-guard.ts';
import { WatchedDate } from './watched-date.ts';

export type Kind = 'record' | 'list' | 'date' | 'map' | 'set';

/** Which kind of container a value is. Primitives and instances of other classes have none, and are never copied. */
export function kindOf(value: unknown): Kind | undefined {
  if (!isObject(value)) return undefined;
  if (Array.isArray(value)) return 'list';
  const prototype = prototypeOf(value);
  if (prototype === Object.prototype || prototype === null) return 'record';
  if (prototype === Date.prototype || value instanceof WatchedDate) return 'date';
  if (value instanceof Map) return 'map';
  if (value instanceof Set) return 'set';
  return undefined;
}

/** An empty record, Map or Set of the same class as `model`. */
export function emptyLike<T extends object>(model: T): T {
  const prototype = prototypeOf(model);
  if (prototype === Object.prototype) return {} as T;
  if (prototype === null) return Object.create(null) as T;
  return new (prototype.constructor as new () => T)();
}
