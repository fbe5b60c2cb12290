import type { Cell } from '../drivers/driver.ts';

function encodeElement(item: unknown): string {
  const text = encode(item);
  return text === null ? 'NULL' : Array.isArray(item) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`;
}

/** A parameter as Postgres reads it. Being text, it is the same for both drivers and cannot change later. */
export function encode(value: unknown): Cell {
  if (value === null || value === undefined) return null;
  if (typeof value === 'string') return value;
  if (typeof value === 'number' || typeof value === 'bigint' || typeof value === 'boolean')
    return String(value);
  if (value instanceof Date) return value.toISOString();
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString('hex')}`;
  if (Array.isArray(value)) return `{${Array.from(value, encodeElement).join(',')}}`;
  if (typeof value !== 'object' || value instanceof Promise) {
    throw new TypeError(
      `A ${value instanceof Promise ? 'promise' : typeof value} cannot be a parameter. Pass its result.`,
    );
  }
  return JSON.stringify(value);
}
