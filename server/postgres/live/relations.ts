import type { ChangeFeed } from '../feeds/feed.ts';
import type { Table } from '../statements/catalog.ts';
import type { Sessions } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';

/** A table, view or index that a live query reads. */
export interface Relation extends Table {
  schema: string;
  table: string;
  /** A write through a partitioned table is signalled for it alone, and one to a partition for that alone. */
  family: number[];
  /** The partitioned table that it belongs to, or else itself. */
  root: number;
  /** It is a partition, or inherits from a table. */
  isChild: boolean;
  holdsRows: boolean;
  canWatch: boolean;
  isWatched: boolean;
  /** The columns whose values are equal only if their texts are, each with the type to compare it as. */
  keyColumns: Record<string, string>;
  /** It is a view that gives a table's columns other names, as in `from notes n (a, b)`. */
  renamesColumns: boolean;
  /** It changes with its definition. */
  print: string;
  /** How it is set up for the feeds. */
  setup: { replicaIdentity: string; triggers: string[] };
}

/** A query may ask for any collation, so one that ignores case rules out text. */
const KEY_COLUMNS = sql`
  select coalesce(json_object_agg(attname, type order by attnum), '{}')
  from pg_attribute join pg_type t on t.oid = atttypid
    join (values (20, 'bigint'), (21, 'bigint'), (23, 'bigint'), (2950, 'uuid'), (25, 'text'), (1043, 'text')) known (id, type)
      on known.id = coalesce(nullif(typbasetype, 0), t.oid)
  where attrelid = c.oid and attnum > 0 and not attisdropped
    and (type <> 'text' or not exists (select from pg_collation where oid >= 16384 and not collisdeterministic))`;

export const describeRelations = (sessions: Sessions, feed: ChangeFeed, ids: number[]): Promise<Relation[]> =>
  sessions.query<Relation>(sql`
    select c.oid as id, format('%I.%I', nspname, c.relname) as name, nspname as schema, c.relname as table,
      array(
        with recursive up (id) as (select c.oid union select inhparent from pg_inherits join up on inhrelid = up.id),
          down (id) as (select c.oid union select inhrelid from pg_inherits join down on inhparent = down.id)
        select id from up union select id from down order by id
      ) as family,
      coalesce(pg_partition_root(c.oid), c.oid)::oid as root, exists (select from pg_inherits where inhrelid = c.oid) as "isChild",
      c.relkind in ('r', 'p', 'm', 'f') as "holdsRows", ${feed.canWatch} as "canWatch", ${feed.isWatched} as "isWatched",
      (${KEY_COLUMNS}) as "keyColumns",
      exists (select from pg_rewrite where ev_class = c.oid and ev_action::text ~ ':alias [{]ALIAS [^}]* :colnames [(]') as "renamesColumns",
      md5(row(c.relacl, c.relowner, c.relrowsecurity, c.relforcerowsecurity, case when c.relispartition then c.relfilenode end,
        c.reloptions,
        array(select xmin from pg_attribute where attrelid = c.oid order by attnum),
        array(select xmin from pg_rewrite where ev_class = c.oid order by oid),
        array(select xmin from pg_policy where polrelid = c.oid order by oid))::text) as print,
      json_build_object('replicaIdentity', c.relreplident, 'triggers',
        array(select xmin::text from pg_trigger where tgrelid = c.oid and tgname like 'live_template_signal%' order by oid)) as setup
    from pg_class c join pg_namespace n on n.oid = c.relnamespace where c.oid = any (${ids})`);

/** Changes with the functions and the roles, which decide what any query gives. */
export async function definitionsPrint(sessions: Sessions): Promise<string> {
  const [row] = await sessions.query<{ print: string }>(sql`
    select md5(row(
      array(select p.xmin from pg_proc p join pg_namespace n on n.oid = pronamespace
        where p.oid >= 16384 and nspname !~ '^(pg_temp|live_template$)' order by p.oid),
      array(select xmin from pg_auth_members order by roleid, member),
      array(select row(oid, rolsuper, rolbypassrls) from pg_roles where rolsuper or rolbypassrls order by oid)
    )::text) as print`);
  return row!.print;
}
