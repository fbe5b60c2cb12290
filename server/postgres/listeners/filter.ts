import { getOwn, isObject, isRecord, jsonEqual } from '../../../src/protocol/json.ts';
import type { Unchecked } from '../../channel.ts';
import type { TableInfo } from '../statements/catalog.ts';
import type { ChangeType } from '../feeds/feed.ts';
import { decodeNumber } from '../values/literals.ts';

export interface Change<Row = Unchecked> {
  /** The same at every delivery. */
  id: string;
  type: ChangeType;
  schema: string;
  table: string;
  /** The row after an insert or update. */
  record: Row | null;
  /** The row before an update or delete. */
  old: Row | null;
  /** For an update, the columns that differ. */
  changes: { [Column in keyof Row]?: { old: Row[Column]; new: Row[Column] } };
  txid: number;
  time: string;
}

/** Column values that a row must all have. A list stands for any of its items. */
type Match = Record<string, unknown>;

export interface Filter {
  table: string | string[];
  type?: ChangeType | ChangeType[];
  /** One record or a scope. An update counts if the row is in it before or after. */
  where?: Match;
  /** Records to leave out. */
  ignore?: Match | Match[];
  /** An update of only these does not count. */
  ignoreColumns?: string[];
  /** Only these are included. */
  columns?: string[];
}

const KEYS = ['table', 'type', 'where', 'ignore', 'ignoreColumns', 'columns'];
const TYPES = ['insert', 'update', 'delete', 'truncate'];

const listOf = <T>(given: T | T[] | undefined): T[] =>
  given === undefined ? [] : Array.isArray(given) ? given : [given];

export const tableNamesOf = ({ table }: Filter): string[] => listOf(table);

/** Returns a copy that nothing else can change. */
export function checkFilter(filter: Filter): Filter {
  if (
    !isRecord(filter) ||
    !tableNamesOf(filter).length ||
    tableNamesOf(filter).some((name) => typeof name !== 'string')
  ) {
    throw new TypeError(`A filter names its tables, as in { table: 'people' }.`);
  }
  const unknown = Object.keys(filter).find((key) => !KEYS.includes(key));
  if (unknown)
    throw new TypeError(
      `A filter has no "${unknown}". It has: ${KEYS.join(', ')}. Column values go in where.`,
    );
  if (listOf(filter.type).some((type) => !TYPES.includes(type)))
    throw new TypeError(`A filter's types are: ${TYPES.join(', ')}.`);
  for (const match of [...listOf(filter.ignore), filter.where ?? {}]) {
    // A missing id must not widen a scope to the whole table, nor NaN become null.
    const isUnusable = (value: unknown): boolean =>
      value === undefined || Number.isNaN(value) || value instanceof Date;
    if (!isRecord(match) || Object.values(match).flat().some(isUnusable)) {
      throw new TypeError(
        'where and ignore take column values as a query gives them, as in { post_id: 7 }. None may be undefined, NaN or a Date.',
      );
    }
  }
  return JSON.parse(
    JSON.stringify(filter, (_, value: unknown) => (typeof value === 'bigint' ? String(value) : value)),
  ) as Filter;
}

export function checkFilterColumns(filter: Filter, tables: TableInfo[]): void {
  const known = new Set(tables.flatMap(({ columns }) => columns.map(({ name }) => name)));
  const matched = [filter.where ?? {}, ...listOf(filter.ignore)].flatMap((match) => Object.keys(match));
  const unknown = [...matched, ...listOf(filter.ignoreColumns), ...listOf(filter.columns)].find(
    (name) => !known.has(name),
  );
  if (unknown !== undefined)
    throw new Error(`The filter's tables have no column "${unknown}". They have: ${[...known].join(', ')}.`);
}

/** As text, since an id from a topic or a form is text. A numeric's 7.00 is 7. */
const isSame = (value: unknown, wanted: unknown): boolean =>
  value === null || value === undefined || wanted === null || isObject(value)
    ? jsonEqual(value, wanted)
    : `${value as string}` === `${wanted as string}` ||
      (typeof wanted === 'number' &&
        /^-?\d+\.\d+$/.test(value as string) &&
        decodeNumber(value as string) === wanted);

const matches = (row: Unchecked, match: Match): boolean =>
  Object.entries(match).every(([column, wanted]) =>
    listOf(wanted).some((one) => isSame(getOwn(row, column), one)),
  );

const only = <T>(row: Record<string, T>, columns: string[]): Record<string, T> =>
  Object.fromEntries(Object.entries(row).filter(([name]) => columns.includes(name)));

/** Gives the function that narrows a change of the filter's tables, or drops it. */
export function compileFilter({
  type,
  where,
  ignore,
  ignoreColumns,
  columns,
}: Filter): (change: Change) => Change | undefined {
  const [types, ignored, quiet, kept] = [
    listOf(type),
    listOf(ignore),
    listOf(ignoreColumns),
    listOf(columns),
  ];
  return (change) => {
    if (type && !types.includes(change.type)) return undefined;
    if (change.type === 'truncate') return change;
    const { record, old } = change;
    const counts = (row: Unchecked | null): boolean =>
      !!row && (!where || matches(row, where)) && !ignored.some((match) => matches(row, match));
    if (!counts(record) && !counts(old)) return undefined;
    const narrowed = columns
      ? {
          ...change,
          record: record && only(record, kept),
          old: old && only(old, kept),
          changes: only(change.changes, kept),
        }
      : change;
    // A row that enters or leaves the scope counts, whichever column took it there.
    const isNews =
      change.type !== 'update' ||
      !old ||
      counts(record) !== counts(old) ||
      Object.keys(narrowed.changes).some((name) => !quiet.includes(name));
    return isNews ? narrowed : undefined;
  };
}
