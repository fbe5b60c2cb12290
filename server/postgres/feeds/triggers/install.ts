import type { Table } from '../../statements/catalog.ts';
import { codeOf, NO_PRIVILEGE } from '../../drivers/driver.ts';
import { TAKE_INSTALL_LOCK } from '../../schema.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { quoteLiteral, sql } from '../../statements/sql.ts';

/** While we wait for a table's lock, the application's writes wait behind us. */
export const SHORT_LOCK_WAIT = `set local lock_timeout = '200ms'`;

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

/** Installs it, or replaces the one of its name. Call it inside `installing`. */
export async function installTrigger(session: Session, trigger: Trigger, table: Table): Promise<void> {
  const { name, run, definition } = trigger;
  const [found] = await session.query<{
    owned: boolean;
    defined: boolean;
    role: string;
  }>(sql`
    select pg_has_role(relowner, 'usage') as owned, quote_ident(current_user) as role,
      exists (select from pg_proc where pronamespace = 'live_template'::regnamespace and proname = ${run}) as defined
    from pg_class c where oid = ${table.id}`);
  if (!found) return;
  try {
    if (!found.defined) await session.wire.script(definition);
    await session.wire.script(
      `create or replace trigger "${name}" ${trigger.firing(table.name)} execute function live_template.${run}(${(trigger.arguments ?? []).map(quoteLiteral).join(', ')})`,
    );
    // So that it also fires for a tool that turns triggers off with session_replication_role.
    if (found.owned) await session.wire.script(`alter table ${table.name} enable always trigger "${name}"`);
  } catch (error) {
    if (codeOf(error) !== NO_PRIVILEGE) throw error;
    throw new Error(
      `The role ${found.role} may not put a trigger on ${table.name}. As its owner, run: grant trigger on ${table.name} to ${found.role}`,
      { cause: error },
    );
  }
}

/** Dropping a function takes its triggers with it. */
export function removeTriggers(sessions: Sessions): Promise<void> {
  return sessions.use((session) =>
    session.transaction(async () => {
      await session.wire.script(
        `${TAKE_INSTALL_LOCK}; drop function if exists live_template.signal, live_template.log cascade`,
      );
    }),
  );
}
