import type { Json } from '../../../src/protocol/json.ts';
import type { Driver, Result } from '../drivers/driver.ts';
import { Sql } from '../statements/sql.ts';
import { encode } from '../values/encode.ts';

/** A select of Kysely's, or a select or relational query of Drizzle's. Neither library is imported. */
export type Builder<Rows = unknown> = { execute(): Promise<Rows> } & (
  { readonly isSelectQueryBuilder: true } | { readonly _: { dialect: 'pg'; table?: undefined } }
);

/** What a value is after `JSON.stringify`, with a `bigint` as its digits. */
export type AsJson<T> = unknown extends T
  ? T
  : T extends { toJSON(): infer Form }
    ? Form
    : T extends bigint
      ? string
      : T extends Uint8Array
        ? Record<string, number>
        : T extends string | number | boolean
          ? T
          : T extends undefined
            ? null
            : { [Key in keyof T]: AsJson<Exclude<T[Key], undefined>> };

/** A builder taken apart: we run its statement, and its library shapes the rows. */
interface Parts {
  text: string;
  parameters: readonly unknown[];
  /** Equal for two builders only if they make the same of the same rows. */
  shape: unknown;
  toRows(result: Result, driver: Driver): Promise<unknown>;
}

const ids = new WeakMap<object, number>();
let lastId = 0;

/** A function or an object may hold state that cannot be seen, so it is equal only to itself. */
function idOf(thing: object): number {
  if (!ids.has(thing)) ids.set(thing, ++lastId);
  return ids.get(thing)!;
}

interface DrizzleField {
  /** A column has it, and so does each alias of that column. */
  config?: object;
  decoder?: DrizzleField;
  mapFromDriverValue?: object;
  sql?: DrizzleField;
  _?: DrizzleField;
}

type DrizzleSelection = {
  path?: string[];
  tsKey?: string;
  field: DrizzleField;
  selection?: DrizzleSelection;
}[];

interface DrizzleQuery {
  mode?: string;
  _getQuery?(): { selection: DrizzleSelection };
  prepare(): {
    fields?: DrizzleSelection;
    queryWithCache?: unknown;
    getQuery(): { sql: string; params: unknown[] };
    execute(): Promise<unknown>;
  };
}

const drizzleKindOf = (value: unknown): string =>
  (value?.constructor as Record<symbol, string> | undefined)?.[Symbol.for('drizzle:entityKind')] ?? '';

function describeField(field: DrizzleField): unknown {
  if (field.config) return idOf(field.config);
  const inner = field.decoder ?? field.sql ?? field._;
  if (inner) return [describeField(inner)];
  // `mapWith(fn)` wraps the function anew each time.
  return idOf(Object.keys(field).join() === 'mapFromDriverValue' ? field.mapFromDriverValue! : field);
}

const describeSelection = (selection: DrizzleSelection = []): unknown =>
  selection.map((item) => [
    item.path ?? item.tsKey,
    describeField(item.field),
    describeSelection(item.selection),
  ]);

/** Drizzle has its driver leave these as text: dates, times, intervals, and arrays of those and of `numeric`. */
const DRIZZLE_TEXT_TYPES = [1082, 1114, 1184, 1186, 1182, 1115, 1185, 1187, 1231];

function fromDrizzle(builder: DrizzleQuery): Parts {
  const prepared = builder.prepare();
  if (!prepared.queryWithCache)
    throw new TypeError('A live query needs drizzle-orm 0.44 or later. Upgrade it.');
  const { sql: text, params: parameters } = prepared.getQuery();
  if (parameters.some((value) => /^(Placeholder|Param)$/.test(drizzleKindOf(value))))
    throw new TypeError('A live query cannot have a placeholder. Put the value itself in the query.');
  return {
    text,
    parameters,
    shape: [builder.mode, describeSelection(prepared.fields ?? builder._getQuery!().selection)],
    toRows(result, driver) {
      const types = result.fields.map(({ dataTypeID }) => dataTypeID);
      const rows = result.rows.map((cells) =>
        cells.map((cell, index) =>
          DRIZZLE_TEXT_TYPES.includes(types[index]!) ? cell : driver.native.parse(cell, types[index]!),
        ),
      );
      // Each of Drizzle's drivers asks the database through this method. Some expect a list, and some `{ rows }`.
      const queryWithCache = (): unknown => Object.assign([...rows], { rows });
      const answered = { queryWithCache, logger: { logQuery: () => undefined } };
      return (Object.assign(Object.create(prepared), answered) as typeof prepared).execute();
    },
  };
}

interface KyselyPlugin {
  opt?: unknown;
  transformResult(given: { result: { rows: unknown[] }; queryId: unknown }): Promise<{ rows: unknown[] }>;
}

interface KyselyQuery {
  $castTo(): unknown;
  compile(): { sql: string; parameters: unknown[]; queryId: unknown };
}

/**
 * Kysely keeps a builder's plugins private, and applies them only to rows from its own connection. But a builder
 * freezes its private properties when it is copied, so they can be seen during that one synchronous call.
 */
function pluginsOf(builder: KyselyQuery): KyselyPlugin[] {
  const { freeze } = Object;
  let plugins: KyselyPlugin[] | undefined;
  Object.freeze = (properties: { executor?: { plugins: KyselyPlugin[] } }) => {
    plugins ??= properties.executor?.plugins;
    return freeze(properties);
  };
  try {
    builder.$castTo();
  } finally {
    Object.freeze = freeze;
  }
  if (!plugins) throw new TypeError('Live queries cannot read this version of Kysely. Use 0.28, or sql`…`.');
  return plugins;
}

/** What these do to rows depends on their options alone, so equal ones may be made for each query. */
const KYSELY_OWN_PLUGIN =
  /^(CamelCase|ParseJSONResults|WithSchema|DeduplicateJoins|HandleEmptyInLists)Plugin$/;

function fromKysely(builder: KyselyQuery): Parts {
  const plugins = pluginsOf(builder);
  const { sql: text, parameters, queryId } = builder.compile();
  return {
    text,
    parameters,
    shape: plugins.map((plugin) =>
      KYSELY_OWN_PLUGIN.test(plugin.constructor.name) ? [plugin.constructor, plugin.opt] : idOf(plugin),
    ),
    async toRows({ fields, rows }, { native }) {
      const toObject = (cells: Result['rows'][number]): unknown =>
        Object.fromEntries(
          fields.map(({ name, dataTypeID }, at) => [name, native.parse(cells[at]!, dataTypeID)]),
        );
      let result = { rows: rows.map(toObject) };
      for (const plugin of plugins) result = await plugin.transformResult({ result, queryId });
      return result.rows;
    },
  };
}

/** A parameter's number, or else a string, name or comment, in which `$1` is none. */
const TOKENS =
  /\$(\d+)|\be'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|--[^\n]*|\/\*.*?\*\/|(\$\w*\$).*?\2|[a-z_][\w$]*/gis;

function toSql({ text, parameters }: Parts, { native }: Driver): Sql {
  const pieces: string[] = [];
  let start = 0;
  for (const { 0: token, 1: number, index } of text.matchAll(TOKENS)) {
    if (Number(number) !== pieces.length + 1) continue;
    pieces.push(text.slice(start, index));
    start = index + token.length;
  }
  if (pieces.length !== parameters.length)
    throw new TypeError("This query's parameters are not $1, $2 and so on. Build it for Postgres.");
  return new Sql(
    [...pieces, text.slice(start)],
    parameters.map((value) => encode(native.prepare(value))),
  );
}

function takeApart(given: unknown): Parts {
  if (/^Pg(Select|RelationalQuery)$/.test(drizzleKindOf(given))) return fromDrizzle(given as DrizzleQuery);
  if ((given as { isSelectQueryBuilder?: unknown } | undefined)?.isSelectQueryBuilder === true)
    return fromKysely(given as KyselyQuery);
  throw new TypeError(
    'A live query takes our sql`…`, so that its values are sent as parameters, or a Postgres select from Drizzle or Kysely. ' +
      'Pass the builder itself: not awaited, executed, prepared or compiled. Run a write in an event handler.',
  );
}

/** A builder's statement, what tells its results from others of that statement, and how to make them. */
export function readBuilder(
  given: unknown,
  driver: Driver,
): { statement: Sql; shape: string; decode(this: void, result: Result): Promise<Json> } {
  const parts = takeApart(given);
  const withoutBigints = (_: string, value: unknown): unknown =>
    typeof value === 'bigint' ? String(value) : value;
  return {
    statement: toSql(parts, driver),
    shape: JSON.stringify(parts.shape, (_, value: unknown) =>
      typeof value === 'function' ? idOf(value) : value,
    ),
    decode: async (result) =>
      JSON.parse(JSON.stringify((await parts.toRows(result, driver)) ?? null, withoutBigints)) as Json,
  };
}
