import { createHash } from 'node:crypto';
import { jsonEqual } from '../../../../src/protocol/json.ts';
import type { Table } from '../../statements/catalog.ts';
import type { Session } from '../../statements/session.ts';
import { quoteLiteral, quoteName, sql } from '../../statements/sql.ts';
import { MOST_KEYS, MOST_ROWS, type Signal } from '../feed.ts';
import { hasTrigger, QUEUE_HAS_ROOM, type Trigger } from './install.ts';

/** With `MOST_KEYS`, this keeps a notification under Postgres's limit of 8,000 bytes. */
export const MOST_COLUMNS = 6;

const OPERATIONS = {
  insert: 'new table as new_rows',
  update: 'old table as old_rows new table as new_rows',
  delete: 'old table as old_rows',
};

/** Any role can listen to notifications, so they carry a short hash in place of a value. */
export const hashOf = (expression: string): string =>
  `pg_catalog.hashtext((${expression})::text collate "C") & 1048575`;

const notify = (more = ''): string => `
    if ${QUEUE_HAS_ROOM} then
      perform pg_catalog.pg_notify('live_template_table', pg_catalog.concat(tg_relid, ' ', pg_catalog.pg_current_xact_id()::xid${more}));
    end if;
    return null;`;

/** Once for each statement and with no row in it, so that no size of row or write can make it fail. */
const tableTrigger = (events: string): Trigger => ({
  name: 'live_template_signal',
  run: 'signal',
  definition: `create or replace function live_template.signal() returns trigger language plpgsql as $$
  begin ${notify()}
  end $$`,
  firing: (table) => `after ${events} on ${table} for each statement`,
});

/**
 * The columns are written into the function, because planning a statement at each write would slow the writers.
 * If reading them fails, as after one was dropped, the signal goes without keys and the write goes on.
 */
function keyFunctionBody(columns: string[]): string {
  const key = `pg_catalog.concat(${columns.map((column) => hashOf(`r.${quoteName(column)}`)).join(`, ',', `)})`;
  const keysOf = (rows: string): string => `select ${key} from ${rows} r`;
  return `
  #variable_conflict use_variable
  declare
    rows_left int;
    keys text[];
  begin
    begin
      rows_left := coalesce(nullif(pg_catalog.current_setting('live_template.rows_left', true), '')::int, ${MOST_ROWS});
      case tg_op
        when 'INSERT' then keys := array(${keysOf('new_rows')} limit rows_left);
        when 'DELETE' then keys := array(${keysOf('old_rows')} limit rows_left);
        else keys := array(${keysOf('old_rows')} union all ${keysOf('new_rows')} limit rows_left);
      end case;
      rows_left := pg_catalog.set_config('live_template.rows_left', (rows_left - pg_catalog.cardinality(keys))::text, true);
      if pg_catalog.cardinality(keys) > ${MOST_KEYS} then keys := array(select distinct pg_catalog.unnest(keys)); end if;
      if rows_left = 0 or pg_catalog.cardinality(keys) > ${MOST_KEYS} then keys := null; end if;
    exception when others then
      keys := null;
    end;
    if keys = '{}' then return null; end if;${notify(`, ' ' || pg_catalog.array_to_string(keys, ';') || ${quoteLiteral(` ${JSON.stringify(columns)}`)}`)}
  end`;
}

/** The triggers that tell live queries of a write. With `columns`, they also tell those columns' old and new values. */
export function signalTriggers(columns: string[] = []): Trigger[] {
  if (!columns.length) return [tableTrigger('insert or update or delete or truncate')];
  const body = keyFunctionBody(columns);
  const run = `signal_${createHash('sha256').update(body).digest('hex').slice(0, 16)}`;
  return [
    ...Object.entries(OPERATIONS).map(([operation, rows]) => ({
      name: `live_template_signal_${operation}`,
      run,
      definition: `create or replace function live_template.${run}() returns trigger language plpgsql as ${quoteLiteral(body)}`,
      firing: (table: string) => `after ${operation} on ${table} referencing ${rows} for each statement`,
      arguments: columns,
    })),
    tableTrigger('truncate'),
  ];
}

/** `tgtype` has a bit for each of insert, delete, update and truncate. */
const FIRES_ON_ALL = `exists (select from pg_trigger where tgrelid = c.oid and tgname = 'live_template_signal' and tgtype & 60 = 60)`;

/** SQL, about the `pg_class` row `c`: whether every write to it is signalled. */
export const IS_SIGNALLED = `(${hasTrigger({ name: 'live_template_signal' })} and (${FIRES_ON_ALL} or ${Object.keys(
  OPERATIONS,
)
  .map((operation) => hasTrigger({ name: `live_template_signal_${operation}` }))
  .join(' and ')}))`;

/** The triggers to install so that signals also carry `wanted`, which other servers' columns come before. */
export async function missingKeyTriggers(
  session: Session,
  table: Table,
  wanted: string[],
): Promise<Trigger[]> {
  // Postgres fails a write that reaches a foreign partition or child through a table with such triggers.
  const [found] = await session.query<{ names: string | null; existing: string[] }>(sql`
    select (select encode(tgargs, 'hex') from pg_trigger where tgrelid = c.oid and tgname = 'live_template_signal_update'
      and not exists (select from pg_trigger where tgrelid = c.oid and tgname = 'live_template_signal' and tgtype & 60 = 60)) as names,
      array(select attname from pg_attribute where attrelid = c.oid and attnum > 0) as existing
    from pg_class c where oid = ${table.id} and relkind = 'r' and not relhassubclass`);
  if (!found) return [];
  const present = Buffer.from(found.names ?? '', 'hex')
    .toString()
    .split('\0')
    .slice(0, -1);
  const columns = [...new Set([...present, ...wanted])]
    .filter((column) => found.existing.includes(column))
    .slice(0, MOST_COLUMNS);
  return jsonEqual(columns, present) ? [] : signalTriggers(columns);
}

/** Reads `TABLE TXID`, which may go on with `KEY;KEY ["column"]`. Any role can notify, so it may be nonsense. */
export function parseSignal(payload: string): Signal | undefined {
  const [, table, txid, keys, columns] = /^(\d+) (\d+)(?: (\S*) (\[.*\]))?/s.exec(payload) ?? [];
  if (!table) return undefined;
  const signal = { table: Number(table), txid: Number(txid) };
  try {
    const names = JSON.parse(columns ?? '') as string[];
    const toRow = (key: string): Map<string, string> =>
      new Map(key.split(',').map((hash, index) => [names[index]!, hash]));
    return { ...signal, rows: keys!.split(';').map(toRow) };
  } catch {
    return signal;
  }
}
