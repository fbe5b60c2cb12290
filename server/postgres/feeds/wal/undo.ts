import { codeOf, LOCK_TIMEOUT, Unreachable } from '../../drivers/driver.ts';
import type { Table } from '../../statements/catalog.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { quoteLiteral, sql, type Sql } from '../../statements/sql.ts';
import { installing } from '../triggers/install.ts';
import { lockBriefly } from '../triggers/locks.ts';

/**
 * What we have changed on the application's tables is listed, as JSON, in the comment on one of our own. Each
 * entry has either a row of `pg_publication_rel` that we added, or a replica identity that we replaced.
 * `home` tells a restored dump, whose ids mean other objects.
 */
const HOME = sql`'live_template.version'::regclass::oid`;
const ENTRIES = sql`(
  select * from jsonb_to_recordset(obj_description(${HOME}, 'pg_class')::jsonb)
    as (home oid, id oid, member oid, identity "char", index oid, publications oid[])
  where home = ${HOME})`;

/** SQL, about the `pg_class` row `c`. */
const ROOT = sql`coalesce(pg_partition_root(c.oid)::oid, c.oid)`;
export const PUBLICATIONS = sql`array(
  select p.oid from pg_publication p, pg_get_publication_tables(pubname::text)
  where coalesce(pg_partition_root(relid), relid) = ${ROOT})`;

/** SQL: whether a listener or a running server, or the one of this name, needs the `pg_class` row `c` in the log. */
export const isNeeded = (by?: string): Sql => sql`${ROOT} in (
  select coalesce(pg_partition_root(id), id) from live_template.listeners, unnest(tables) id
  where feed = 'wal' and (expires_at < now()) is not true and name = coalesce(${by}, name))`;

async function save(session: Session, entries: Sql): Promise<void> {
  const [row] = await session.query<{ text: string }>(sql`
    select (select coalesce(jsonb_strip_nulls(jsonb_agg(e)), '[]')::text from (${entries}) e where id in (select oid from pg_class)) as text
    from pg_class where oid = ${HOME} and pg_has_role(relowner, 'usage')`);
  if (row) await session.wire.script(`comment on table live_template.version is ${quoteLiteral(row.text)}`);
}

/** Call it inside `installing`, just after adding the table. */
export const rememberMember = (session: Session, publication: string, table: string): Promise<void> =>
  save(
    session,
    sql`select * from ${ENTRIES} e union all
      select ${HOME}, prrelid, r.oid, null, null, null from pg_publication_rel r join pg_publication p on p.oid = prpubid
      where pubname = ${publication} and prrelid = ${table}::regclass`,
  );

/** Call it inside `installing`, just before replacing them. */
export const rememberIdentities = (session: Session, publication: string, tables: string[]): Promise<void> =>
  save(
    session,
    sql`select * from ${ENTRIES} e where identity is null or id <> all (${tables}::regclass[]) union all
      select ${HOME}, c.oid, null, relreplident, (select indexrelid from pg_index where indrelid = c.oid and indisreplident),
        ${PUBLICATIONS} || array(select oid from pg_publication where pubname = ${publication})
      from pg_class c where c.oid = any (${tables}::regclass[])`,
  );

/** An entry that nothing needs. It has no `statement` if someone else has undone it. */
interface Undo {
  id: number;
  root: number;
  rootName: string;
  statement: string | null;
}

const unneeded = (columns: Sql, condition: Sql): Sql => sql`
  select e.id, ${ROOT} as root, (${ROOT})::regclass::text as "rootName", ${columns}
  from ${ENTRIES} e join pg_class c on c.oid = e.id
    left join pg_publication_rel r on r.oid = member and prrelid = c.oid left join pg_publication p on p.oid = prpubid
    left join pg_class i on i.oid = index
  where not ${isNeeded()} and ${condition}`;

const MEMBERS = unneeded(
  sql`'alter publication ' || quote_ident(pubname) || ' drop table only ' || c.oid::regclass as statement`,
  sql`member is not null and pg_has_role(pubowner, 'usage') is not false`,
);

/** Whoever has published the table since may rely on its whole rows. And while it is published, its updates need a key. */
const IDENTITIES = unneeded(
  sql`case when c.relreplident = 'f' then format('alter table %s replica identity %s', c.oid::regclass,
    case identity when 'n' then 'nothing' else coalesce('using index ' || quote_ident(i.relname), 'default') end) end as statement`,
  sql`identity is not null and pg_has_role(c.relowner, 'usage') and (${PUBLICATIONS} = '{}' or ${PUBLICATIONS} <@ publications and (
    i.oid is not null or identity <> 'n' and exists (select from pg_index where indrelid = c.oid and indisprimary and indimmediate)))`,
);

function undo(sessions: Sessions, kind: Sql, table: Table): Promise<void> {
  return installing(sessions, async (session) => {
    // A server notes its need before it takes the install lock, so it is either seen here or adds the table again.
    const entries = (await session.query<Undo>(kind)).filter(({ root }) => root === table.id);
    if (!entries.length) return;
    if (kind === IDENTITIES) await lockBriefly(session, 'everyone', table);
    for (const { statement } of entries) if (statement) await session.wire.script(statement);
    const ids = entries.map(({ id }) => id);
    await save(
      session,
      sql`select * from ${ENTRIES} e where id <> all (${ids}) or (member is null) = ${kind === MEMBERS}`,
    );
  });
}

/** Unpublishes the tables that we published and nothing needs, and puts their replica identity back. A busy one waits for the next call. */
export async function releaseTables(sessions: Sessions): Promise<void> {
  let failure: Error | undefined;
  for (const kind of sessions.maySetUp ? [MEMBERS, IDENTITIES] : []) {
    const entries = await sessions.query<Undo>(kind);
    for (const [id, name] of new Map(entries.map(({ root, rootName }) => [root, rootName]))) {
      await undo(sessions, kind, { id, name }).catch((error: unknown) => {
        if (error instanceof Unreachable) throw error;
        if (codeOf(error) === LOCK_TIMEOUT) return;
        failure = new Error(`${name} cannot be put back as it was: ${(error as Error).message}`);
      });
    }
  }
  if (failure) throw failure;
}
