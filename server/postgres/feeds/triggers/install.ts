import { forShell } from '../../../common/shell.ts';
import { pause } from '../../../common/waiting.ts';
import type { Table } from '../../statements/catalog.ts';
import { codeOf, LOCK_TIMEOUT, NO_PRIVILEGE } from '../../drivers/driver.ts';
import { TAKE_INSTALL_LOCK } from '../../schema.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { quoteLiteral, quoteName, sql, type Sql } from '../../statements/sql.ts';
import { LOCK_WAIT_MS, lockBriefly, outlast } from './locks.ts';

const REMOVE_PATIENCE_MS = 30_000;

/** While we wait for a table's lock, the application's writes wait behind us. */
export const SHORT_LOCK_WAIT = `set local lock_timeout = '${LOCK_WAIT_MS}ms'`;

/** For changing what is on the application's tables, in turn with the other servers. */
export const installing = <T>(sessions: Sessions, work: (session: Session) => Promise<T>): Promise<T> =>
  sessions.committed(async (session) => {
    await session.wire.script(`${TAKE_INSTALL_LOCK}; ${SHORT_LOCK_WAIT}`);
    return work(session);
  });

/** Runs DDL inside `installing`. Under `setup: false` it runs none, and throws an error that holds the statements. */
export async function runSetup(sessions: Sessions, session: Session, statements: string[]): Promise<void> {
  const script = statements.join('; ');
  if (!sessions.maySetUp) throw new Error(`With setup: false, an administrator must run: ${script}`);
  await session.wire.script(script);
}

export const askAdministrator = (...flags: string[]): string =>
  `An administrator must run what this prints: npx live-template sql ${flags.map(forShell).join(' ')}`;

/** Past this share of Postgres's queue, which only a stuck listener fills, a notification could fail a write. */
export const QUEUE_HAS_ROOM = 'pg_catalog.pg_notification_queue_usage() < 0.5';

export interface Trigger {
  name: string;
  /** The name and the definition of its function. */
  run: string;
  definition: string;
  /** The part of `create trigger` that follows its name. */
  firing(table: string): string;
  arguments?: string[];
}

export const hasTrigger = ({ name }: Pick<Trigger, 'name'>): string =>
  `exists (select from pg_trigger where tgrelid = c.oid and tgname = '${name}' 
    and (tgenabled = 'A' or tgenabled = 'O' and not pg_has_role(c.relowner, 'usage')))`;

/** Whoever adds a partition must be allowed to execute its triggers' functions, whatever the database's default. */
export const defineFunction = ({ run, definition }: Trigger): string =>
  `${definition};\n  grant execute on function live_template.${run} to public`;

export const createTrigger = (trigger: Trigger, table: string): string =>
  `create or replace trigger "${trigger.name}" ${trigger.firing(table)} execute function live_template.${trigger.run}(${(trigger.arguments ?? []).map(quoteLiteral).join(', ')})`;

/** So that it also fires for a tool that turns triggers off with session_replication_role. Only the owner may. */
export const enableAlways = ({ name }: Pick<Trigger, 'name'>, table: string): string =>
  `alter table ${table} enable always trigger "${name}"`;

/** Each set of key columns has a function of its own. */
export const DROP_UNUSED_FUNCTIONS = `do $$
declare
  unused regprocedure;
begin
  for unused in select oid from pg_proc p where pronamespace = 'live_template'::regnamespace and proname ~ '^signal_'
    and pg_has_role(proowner, 'usage') and not exists (select from pg_trigger where tgfoid = p.oid)
  loop
    execute format('drop function %s', unused);
  end loop;
end $$`;

/** Our triggers that match `condition`, by table. A partition's copy comes and goes with the original. */
export const findTriggers = (
  source: Session | Sessions,
  condition: Sql,
): Promise<(Table & { triggers: string[]; isOwned: boolean })[]> =>
  source.query(sql`
    select c.oid as id, format('%s.%I', relnamespace::regnamespace, relname) as name, array_agg(tgname order by tgname) as triggers,
      pg_has_role(relowner, 'usage') and has_schema_privilege(relnamespace, 'usage') as "isOwned"
    from pg_trigger t join pg_class c on c.oid = tgrelid join pg_proc p on p.oid = tgfoid
    where pronamespace = 'live_template'::regnamespace and tgparentid = 0 and ${condition} group by c.oid, relnamespace, relname, relowner`);

/** Tells of the triggers that we could not make fire always. */
export async function warnOfReplicaWrites(sessions: Sessions): Promise<void> {
  for (const { name: table, triggers } of await findTriggers(sessions, sql`tgenabled = 'O'`)) {
    const statements = triggers.map((name) => enableAlways({ name }, table));
    sessions.warnOnce(
      `Writes to ${table} under session_replication_role = replica are missed. As its owner, run: ${statements.join('; ')}`,
    );
  }
}

const reachesPartitions = (trigger: Trigger): boolean => trigger.firing('').endsWith('each row');

interface Rights {
  role: string;
  isOwner: boolean;
  /** The owner has made our triggers fire always, and replacing one would undo that. */
  wouldWeaken: boolean;
  functions: string[];
  missingGrants: string[];
}

async function rightsOn(session: Session, table: Table, triggers: Trigger[]): Promise<Rights | undefined> {
  const [rights] = await session.query<Rights>(sql`
    select quote_ident(current_user) as role, pg_has_role(relowner, 'usage') as "isOwner",
      not pg_has_role(relowner, 'usage') and exists (select from pg_trigger
        where tgrelid = c.oid and tgenabled = 'A' and tgname = any (${triggers.map(({ name }) => name)})) as "wouldWeaken",
      array(select proname from pg_proc where pronamespace = 'live_template'::regnamespace) as functions,
      array(
        select format('usage on schema %s', c.relnamespace::regnamespace) where not has_schema_privilege(c.relnamespace, 'usage')
        union all select format('trigger on %s.%I', relnamespace::regnamespace, relname) from pg_class part
        where part.oid in (select c.oid union select relid from pg_partition_tree(c.oid) where ${triggers.some(reachesPartitions)})
          and not has_table_privilege(part.oid, 'trigger')
      ) as "missingGrants"
    from pg_class c where oid = ${table.id}`);
  return rights;
}

/**
 * Installs the triggers that `missing` gives, or replaces those of their names. `flag` makes `live-template sql`
 * print the same. `missing` is asked under the install lock, since another server may be adding or dropping them.
 */
export async function installTriggers(
  sessions: Sessions,
  table: Table,
  flag: '--live' | '--listen',
  missing: (session: Session) => Promise<Trigger[]>,
): Promise<void> {
  await installing(sessions, async (session) => {
    const triggers = await missing(session);
    const rights = triggers.length ? await rightsOn(session, table, triggers) : undefined;
    if (!rights) return;
    const columns = triggers[0]!.arguments?.map(quoteName).join(',');
    const target = columns ? `${table.name}:${columns}` : table.name;
    const byCommand = askAdministrator(flag, target);
    if (!sessions.maySetUp || rights.wouldWeaken)
      throw new Error(`${table.name} lacks our triggers${columns ? ` for ${columns}` : ''}. ${byCommand}`);
    const refusal = `The role ${rights.role} may not put a trigger on ${table.name}`;
    const grants = rights.missingGrants.map((grant) => `grant ${grant} to ${rights.role}`);
    if (grants.length) throw new Error(`${refusal}. As its owner, run: ${grants.join('; ')}`);

    const waitForTurn = rights.isOwner && triggers.some(reachesPartitions) ? lockBriefly : outlast;
    await waitForTurn(session, 'writers', table);
    await runSetup(sessions, session, [
      ...new Set(triggers.filter(({ run }) => !rights.functions.includes(run)).map(defineFunction)),
      ...triggers.map((trigger) => createTrigger(trigger, table.name)),
      ...(rights.isOwner ? triggers.map((trigger) => enableAlways(trigger, table.name)) : []),
      DROP_UNUSED_FUNCTIONS,
    ]).catch((error: unknown) => {
      if (codeOf(error) !== NO_PRIVILEGE) throw error;
      throw new Error(`${refusal} (${(error as Error).message}). ${byCommand}`, {
        cause: error,
      });
    });
  });
  await warnOfReplicaWrites(sessions);
}

export const dropTriggers = ({ name, triggers }: Table & { triggers: string[] }): string[] =>
  triggers.map((trigger) => `drop trigger if exists ${quoteName(trigger)} on ${name}`);

/** Runs DDL that shuts even readers out of `tables`, at a moment when no long transaction holds one. */
async function dropWhenFree(sessions: Sessions, tables: Table[], statements: string[]): Promise<void> {
  for (const end = Date.now() + REMOVE_PATIENCE_MS; ; await pause(500)) {
    try {
      return await installing(sessions, async (session) => {
        for (const table of sessions.maySetUp ? tables : []) await outlast(session, 'everyone', table);
        await runSetup(sessions, session, statements);
      });
    } catch (error) {
      if (codeOf(error) !== LOCK_TIMEOUT) throw error;
      const names = tables.map(({ name }) => name).join(' or ');
      if (Date.now() > end)
        throw new Error(`A long transaction holds ${names}. Remove the triggers when it has ended.`, {
          cause: error,
        });
    }
  }
}

/** Our own tables go one at a time. Dropping a function takes its triggers off the others too. */
export async function removeTriggers(sessions: Sessions): Promise<void> {
  for (const table of await findTriggers(sessions, sql`true`)) {
    if (table.isOwned && sessions.maySetUp) await dropWhenFree(sessions, [table], dropTriggers(table));
  }
  const functions = await sessions.query<{ name: string }>(sql`
    select format('live_template.%I', proname) as name from pg_proc
    where pronamespace = 'live_template'::regnamespace and proname ~ '^(log$|signal)' order by name`);
  if (!functions.length) return;
  const drop = `drop function if exists ${functions.map(({ name }) => name).join(', ')} cascade`;
  await dropWhenFree(sessions, await findTriggers(sessions, sql`true`), [drop]).catch((error: unknown) => {
    if (codeOf(error) !== NO_PRIVILEGE) throw error;
    throw new Error(`This role does not own our triggers' functions. As an admin, run: ${drop}`, {
      cause: error,
    });
  });
}
