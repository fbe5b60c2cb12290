import { parseArgs } from 'node:util';
import {
  createTrigger,
  defineFunction,
  DROP_UNUSED_FUNCTIONS,
  enableAlways,
  SHORT_LOCK_WAIT,
  type Trigger,
} from '../postgres/feeds/triggers/install.ts';
import { HAS_LOG_TRIGGERS, LOG_TRIGGERS } from '../postgres/feeds/triggers/log-trigger.ts';
import { IS_SIGNALLED, MOST_COLUMNS, signalTriggers } from '../postgres/feeds/triggers/signal-triggers.ts';
import { createPublication, logWholeRows, planDelete, publish } from '../postgres/feeds/wal/statements.ts';
import { migrationScript, TAKE_INSTALL_LOCK } from '../postgres/schema.ts';
import { quoteLiteral, quoteName } from '../postgres/statements/sql.ts';

const NAME = String.raw`(?:"(?:[^"]|"")+"|[^\s".,:]+)`;
const TARGET = new RegExp(`^(${NAME}(?:\\.${NAME})?)(?::(${NAME}(?:,${NAME})*))?$`);

/** Stands for a table in a statement until Postgres fills in its name. No argument can hold it. */
const TABLE = '\0';

/** Reads `table` or `table:column,column`, with names as SQL reads them. A table named twice gets all its columns. */
function parseTargets(flag: '--live' | '--listen', given: string[]): Map<string, string[]> {
  const targets = new Map<string, string[]>();
  for (const text of given) {
    const [, table, list = ''] = TARGET.exec(text) ?? [];
    if (!table || (list && flag === '--listen')) {
      const example = flag === '--live' ? 'notes or crm.notes:user_id,team_id' : 'notes or crm.notes';
      throw new Error(`${flag} takes one table, as in ${example}, not "${text}". Repeat it for more.`);
    }
    const names = (list.match(new RegExp(NAME, 'g')) ?? []).map((name) =>
      name.startsWith('"')
        ? name.slice(1, -1).replaceAll('""', '"')
        : name.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
    );
    const columns = [...new Set([...(targets.get(table) ?? []), ...names])];
    if (columns.length > MOST_COLUMNS)
      throw new Error(`--live takes at most ${MOST_COLUMNS} columns of ${table}.`);
    targets.set(table, columns);
  }
  return targets;
}

/** One statement, so all of it is done or none. It gives up before the application's writes queue behind it. */
function block(title: string, steps: string[]): string {
  const locks = [TAKE_INSTALL_LOCK.replace('select', 'perform'), SHORT_LOCK_WAIT];
  const body = `declare\n  part regclass;\nbegin\n${[...locks, ...steps].map((step) => `  ${step};\n`).join('')}end`;
  let tag = '$setup$';
  while (body.includes(tag)) tag = `$_${tag.slice(1)}`;
  return `-- ${title.replace(/\s/g, ' ')}\ndo ${tag}\n${body} ${tag}`;
}

/** Runs the statements on each table whose `pg_class` row `c` meets the condition. */
function forEachTable(condition: string, statements: string[]): string {
  const templates = statements.map((text) => text.replaceAll('%', '%%').replaceAll(TABLE, '%1$s'));
  const lines = templates.map((template) => `    execute format(${quoteLiteral(template)}, part);\n`);
  return `for part in select c.oid from pg_class c where ${condition} loop\n${lines.join('')}  end loop`;
}

const idOf = (table: string): string => `${quoteLiteral(table)}::regclass::oid`;

/** A write may go through any of a table's parents, partitions or children. */
const inFamilyOf = (
  table: string,
): string => `(c.oid = ${idOf(table)} or c.relkind in ('r', 'p') and c.oid in (
    with recursive up (id) as (select ${idOf(table)} union select inhparent from pg_inherits join up on inhrelid = id),
      down (id) as (select ${idOf(table)} union select inhrelid from pg_inherits join down on inhparent = id)
    table up union table down))`;

const triggerSteps = (condition: string, triggers: Trigger[]): string[] => [
  ...new Set(triggers.map(defineFunction)),
  forEachTable(
    condition,
    triggers.flatMap((trigger) => [createTrigger(trigger, TABLE), enableAlways(trigger, TABLE)]),
  ),
];

const checkColumns = (table: string, columns: string[]): string =>
  forEachTable(`c.oid = ${idOf(table)}`, [
    `select ${columns.map(quoteName).join(', ')} from ${TABLE} limit 0`,
  ]);

function signalSteps(table: string, columns: string[]): string[] {
  const plain = triggerSteps(`${inFamilyOf(table)} and not ${IS_SIGNALLED}`, signalTriggers());
  if (!columns.length) return plain;
  const single = `c.oid = ${idOf(table)} and c.relkind = 'r' and not c.relhassubclass`;
  const keyed = triggerSteps(single, signalTriggers(columns));
  return [...new Set([checkColumns(table, columns), ...keyed, ...plain])];
}

function publicationSteps(publication: string, table: string, wholeRows: boolean): string[] {
  const root = `coalesce(pg_partition_root(${idOf(table)}), ${idOf(table)})`;
  const parts = `c.relkind in ('r', 'p') and (c.oid = ${root} or pg_partition_root(c.oid) = ${root})`;
  const members = `select relid from pg_get_publication_tables(${quoteLiteral(publication)})`;
  const roots = wholeRows
    ? `c.oid = ${root}`
    : `(c.oid = ${root} or not c.relispartition and ${inFamilyOf(table)})`;
  return [
    ...(wholeRows ? [forEachTable(`${parts} and c.relreplident <> 'f'`, [logWholeRows(TABLE)])] : []),
    forEachTable(`${roots} and c.oid not in (${members})`, [publish(quoteName(publication), TABLE)]),
    forEachTable(`(${parts} or ${inFamilyOf(table)})`, [planDelete(TABLE)]),
  ];
}

const publicationBlock = (name: string): string =>
  block('The log feed', [
    `if exists (select from pg_publication where pubname = ${quoteLiteral(name)}) then
    return;
  elsif current_setting('server_version_num')::int >= 180000 then
    ${createPublication(quoteName(name), true)};
  else
    ${createPublication(quoteName(name), false)};
  end if`,
  ]);

function grants(role: string, isWal: boolean): string[] {
  const rights = 'select, insert, update, delete';
  return [
    `-- The application's role\ngrant usage on schema live_template to ${role}`,
    `grant ${rights} on all tables in schema live_template to ${role}`,
    `alter default privileges in schema live_template grant ${rights} on tables to ${role}`,
    ...(isWal ? [`alter role ${role} with replication`] : []),
  ];
}

/** The log trigger runs as its function's owner, who must not have more rights than whoever owns the tables it writes. */
const HAND_OVER_FUNCTIONS = `do $$
declare
  owner regrole := (select relowner from pg_class where oid = 'live_template.version'::regclass);
  other regprocedure;
begin
  for other in select oid from pg_proc where pronamespace = 'live_template'::regnamespace and proowner <> owner loop
    execute format('alter function %s owner to %s', other, owner);
  end loop;
end $$`;

/** Prints the DDL that a server would run, for an administrator to run in its place. */
export function printSql(args: string[]): void {
  const { values } = parseArgs({
    args,
    options: {
      role: { type: 'string', multiple: true, default: [] },
      live: { type: 'string', multiple: true, default: [] },
      listen: { type: 'string', multiple: true, default: [] },
      feed: { type: 'string', default: 'triggers' },
      publication: { type: 'string' },
      'subscribers-ready': { type: 'boolean' },
    },
  });
  const { feed, role: roles, publication = 'live_template' } = values;
  const isWal = feed === 'wal';
  if (!isWal && feed !== 'triggers') throw new Error('--feed is triggers or wal.');
  if (!isWal && values.publication !== undefined) throw new Error('--publication needs --feed wal.');
  if ([publication, ...roles].includes('')) throw new Error('--role and --publication each need a name.');

  const live = [...parseTargets('--live', values.live)].map(([table, columns]) =>
    block(
      `Live queries on ${table}`,
      isWal ? publicationSteps(publication, table, columns.length > 0) : signalSteps(table, columns),
    ),
  );
  const listened = [...parseTargets('--listen', values.listen).keys()].map((table) =>
    block(
      `Listeners on ${table}`,
      isWal
        ? publicationSteps(publication, table, true)
        : triggerSteps(`c.oid = ${idOf(table)} and not (${HAS_LOG_TRIGGERS})`, LOG_TRIGGERS),
    ),
  );
  const statements = [
    `-- The schema. All of this can be run again.\n${migrationScript({ subscribersReady: values['subscribers-ready'] })}`,
    ...roles.flatMap((role) => grants(quoteName(role), isWal)),
    ...(isWal ? [publicationBlock(publication)] : []),
    ...live,
    ...listened,
    block('Our functions', [DROP_UNUSED_FUNCTIONS, HAND_OVER_FUNCTIONS]),
  ];
  console.log(statements.map((statement) => `${statement};`).join('\n\n'));
}
