import { isPlain, setOwn } from '../../src/protocol/json.ts';

/** An ordinary deep copy of any part of the state, which is yours to keep and to change. */
export function plain<T>(value: T): T {
  if (value instanceof Date) return new Date(value) as T;
  if (!isPlain(value)) return value;
  if (Array.isArray(value)) return Array.from(value, plain) as T;
  const copy = {};
  for (const key of Object.keys(value)) setOwn(copy, key, plain(value[key]));
  return copy as T;
}
