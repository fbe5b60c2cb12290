import type { FieldErrors } from '../../../src/protocol/wire.ts';
import type { Unchecked } from '../../channel.ts';
import { NO_PRIVILEGE } from '../drivers/driver.ts';
import { describeTable, type TableInfo } from '../statements/catalog.ts';
import { joined, quoteName, raw, sql, type Sql } from '../statements/sql.ts';
import type { Transaction } from '../statements/transactions.ts';
import type { Operation } from './formats.ts';

export interface GrantedTable extends TableInfo {
  /** The columns on which the current role has each privilege. With `delete`, that is all or none. */
  grants: Record<Operation['type'] | 'select', string[]>;
  /** Whether row-level security applies to that role. */
  hasPolicies: boolean;
}

export async function describeWithGrants(tx: Transaction, name: string): Promise<GrantedTable> {
  const table = await describeTable(tx, name);
  const [row] = await tx.query<Pick<GrantedTable, 'grants' | 'hasPolicies'>>(sql`
    select json_object_agg(privilege, array(
      select name from unnest(${table.columns.map(({ name }) => name)}::text[]) name
      where case privilege when 'delete' then has_table_privilege(id, privilege) else has_column_privilege(id, name, privilege) end
    )) as grants, row_security_active(${table.id}::oid) as "hasPolicies"
    from unnest(array['select', 'insert', 'update', 'delete']) privilege, cast(${table.id} as oid) id`);
  return { ...table, ...row! };
}

const named = (column: string): Sql => raw(quoteName(column));

function parameter(table: TableInfo, column: string, value: unknown): unknown {
  const { type = '', isArray } = table.columns.find(({ name }) => name === column) ?? {};
  return /^jsonb?$/.test(type) && !isArray && value !== null ? sql.json(value) : value;
}

const assignments = (table: TableInfo, values: Unchecked, columns: string[]): Sql[] =>
  columns.map((column) => sql`${named(column)} = ${parameter(table, column, values[column])}`);

const whereKey = (table: TableInfo, row: Unchecked): Sql =>
  joined(assignments(table, row, table.key), ' and ');

/** In place of `*`, which needs the right to read every column. */
const readable = ({ grants }: GrantedTable): Sql =>
  grants.select.length ? joined(grants.select.map(named)) : sql`1`;

const selectRow = (table: GrantedTable, key: Unchecked): Sql =>
  sql`select ${readable(table)} from ${raw(table.name)} where ${whereKey(table, key)}`;

/** A lock takes the privilege and the policy for updates, which a role that may delete the row can lack. */
export async function loadRow(
  tx: Transaction,
  table: GrantedTable,
  { type, key }: Operation,
): Promise<Unchecked[]> {
  const locked = table.grants.update.length ? await tx.query(sql`${selectRow(table, key)} for update`) : [];
  return locked.length || type !== 'delete' ? locked : tx.query(selectRow(table, key));
}

/** The values are its first parameters, in their order, which is how an error finds its field. */
export function writeRow(
  table: GrantedTable,
  { type, values }: Operation,
  row: Unchecked,
  readsBack: boolean,
): Sql {
  // A policy may let a role insert a row that it may not read.
  const result = readsBack ? readable(table) : sql`1`;
  const name = raw(table.name);
  const columns = Object.keys(values);
  if (type === 'delete') return sql`delete from ${name} where ${whereKey(table, row)} returning ${result}`;
  if (type === 'update') {
    if (!columns.length) return selectRow(table, row);
    return sql`update ${name} set ${joined(assignments(table, values, columns))} where ${whereKey(table, row)} returning ${result}`;
  }
  if (!columns.length) return sql`insert into ${name} default values returning ${result}`;
  const parameters = columns.map((column) => parameter(table, column, values[column]));
  return sql`insert into ${name} (${joined(columns.map(named))}) values (${joined(parameters)}) returning ${result}`;
}

/** Postgres would not say which column it is. */
export const tooLong = ({ columns }: TableInfo, values: Unchecked): FieldErrors =>
  Object.fromEntries(
    columns
      .filter(
        ({ name, maxLength }) =>
          maxLength && typeof values[name] === 'string' && [...values[name].trimEnd()].length > maxLength,
      )
      .map(({ name }) => [name, 'is too long']),
  );

/** Postgres's own messages show names and other people's values, so clients get these. */
const MESSAGES: [code: RegExp, message: string][] = [
  [/^23502/, 'is required'],
  [/^23505|^23P01/, 'is taken'],
  [/^23503|^23001/, 'does not fit a related row'],
  [/^22001/, 'is too long'],
  [/^2[23]|^428C9/, 'is not valid'],
];

interface PostgresError {
  code?: string;
  column?: string;
  constraint?: string;
  schema?: string;
  table?: string;
  where?: string;
  routine?: string;
}

/** What a client may know of an error that its values caused. Nothing for any other error. */
export async function explain(
  { query }: Pick<Transaction, 'query'>,
  error: unknown,
  parameters: string[],
): Promise<{ message: string; fields: FieldErrors } | undefined> {
  const { code = '', column, constraint, schema, table, where = '', routine } = error as PostgresError;
  // A policy shares its code with a missing privilege, which is not the client's doing. Its text may be translated.
  if (code === NO_PRIVILEGE && routine === 'ExecWithCheckOptions')
    return { message: 'This row is not allowed.', fields: {} };
  const [, message] = MESSAGES.find(([pattern]) => pattern.test(code)) ?? [];
  if (!message) return undefined;
  let columns = [column ?? parameters[Number(/\$(\d+)/.exec(where)?.[1]) - 1] ?? []].flat();
  if (constraint && table) {
    const rows = await query<{ attname: string }>(sql`
      select attname from pg_attribute where attrelid = to_regclass(format('%I.%I', ${schema}::text, ${table}::text)) and attnum in (
        select unnest(conkey) from pg_constraint where conrelid = attrelid and conname = ${constraint}
        union select unnest(indkey) from pg_index join pg_class i on i.oid = indexrelid where indrelid = attrelid and i.relname = ${constraint}
      )`);
    columns = [...columns, ...rows.map(({ attname }) => attname)];
  }
  return {
    message: `A value ${message}.`,
    fields: Object.fromEntries(columns.map((name) => [name, message])),
  };
}
