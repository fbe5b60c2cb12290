import { sql } from './sql.ts';
import type { Transaction } from './transactions.ts';

export interface Column {
  name: string;
  /** The type's name; for a domain, its base type's, and for an array, its element's. */
  type: string;
  isArray: boolean;
  notNull: boolean;
  /** Of a `varchar(n)` or `char(n)`. */
  maxLength: number | null;
}

export interface Table {
  id: number;
  /** Quoted, and with its schema. */
  name: string;
}

export interface TableInfo extends Table {
  schema: string;
  table: string;
  isPartition: boolean;
  columns: Column[];
  /** The primary key's columns. */
  key: string[];
}

/** Looks up `people` or `crm.people`, as SQL would read that name. */
export async function describeTable(source: Pick<Transaction, 'query'>, name: string): Promise<TableInfo> {
  const [found] = await source.query<TableInfo>(sql`
    select c.oid as id, format('%I.%I', n.nspname, c.relname) as name, n.nspname as schema, c.relname as table, c.relispartition as "isPartition",
      (select coalesce(json_agg(json_build_object('name', attname, 'notNull', attnotnull,
          'type', base.typname, 'isArray', base.in_array,
          'maxLength', case when atttypid in (1042, 1043) and atttypmod > 0 then atttypmod - 4 end) order by attnum), '[]')
        from pg_attribute, lateral (
          with recursive chain (id, in_array, depth) as (
            select atttypid, false, 0 union all
            select coalesce(nullif(typbasetype, 0), typelem), in_array or typbasetype = 0, depth + 1 from chain join pg_type t on t.oid = id
            where typbasetype <> 0 or not in_array and typinput = 'array_in'::regproc
          ) select typname, in_array from chain join pg_type t on t.oid = id order by depth desc limit 1
        ) base
        where attrelid = c.oid and attnum > 0 and not attisdropped) as columns,
      array(select attname from pg_constraint, unnest(conkey) with ordinality as k (number, position), pg_attribute
        where conrelid = c.oid and contype = 'p' and attrelid = c.oid and attnum = number order by position) as key
    from pg_class c join pg_namespace n on n.oid = c.relnamespace
    where c.oid = to_regclass(${name}) and c.relkind in ('r', 'p')`);
  if (found) return found;
  throw new Error(
    `There is no table ${name}. Create it first. A name with capitals needs quotes, as in '"People"'.`,
  );
}

export function checkColumns(table: TableInfo, names: Iterable<string>): void {
  const known = table.columns.map(({ name }) => name);
  for (const name of names) {
    if (!known.includes(name))
      throw new Error(`${table.name} has no column "${name}". It has: ${known.join(', ')}.`);
  }
}

export function checkKey(table: TableInfo): void {
  if (!table.key.length)
    throw new Error(`${table.name} has no primary key. Add one, so that its rows can be named.`);
}
