import type { RowKeys } from '../../feeds/feed.ts';

/** A column equals one of some values. */
export interface Equality {
  column: string;
  /** SQL for the array of values, and for the type to compare them as. */
  values: string;
  type: string;
  /** What signals carry for those values. */
  keys: (string | null)[];
}

/** A condition that a table's row must meet to play any part in a query. */
export type RowFilter = Equality | { all: RowFilter[] } | { any: RowFilter[] };

/** In these two, `undefined` is a condition that we cannot follow, which any row may meet. */
export function allOf(parts: (RowFilter | undefined)[]): RowFilter | undefined {
  const known = parts.filter((part) => part !== undefined);
  return known.length > 1 ? { all: known } : known[0];
}

export function anyOf(parts: (RowFilter | undefined)[]): RowFilter | undefined {
  if (!parts.every((part) => part !== undefined)) return undefined;
  return parts.length > 1 ? { any: parts } : parts[0];
}

export const equalitiesOf = (filter: RowFilter): Equality[] =>
  'column' in filter ? [filter] : ('all' in filter ? filter.all : filter.any).flatMap(equalitiesOf);

export function mayMeet(row: RowKeys, filter: RowFilter): boolean {
  if ('all' in filter) return filter.all.every((part) => mayMeet(row, part));
  if ('any' in filter) return filter.any.some((part) => mayMeet(row, part));
  const key = row.get(filter.column);
  return key === undefined || filter.keys.includes(key);
}
