import type { Table } from '../../statements/catalog.ts';
import { codeOf, LOCK_TIMEOUT, NO_PRIVILEGE } from '../../drivers/driver.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { quoteName, raw, sql, type Sql } from '../../statements/sql.ts';
import { askAdministrator, installing, runSetup, SHORT_LOCK_WAIT } from '../triggers/install.ts';
import { lockBriefly } from '../triggers/locks.ts';
import { createPublication, logWholeRows, planDelete, publish } from './statements.ts';
import { PUBLICATIONS, rememberIdentities, rememberMember } from './undo.ts';

/** What Postgres answers to an update or delete of a published table that it could not publish. */
const WOULD_FAIL = ['55000', '42P10'];
const BUSY_MS = 400;

interface Member extends Table {
  isPublished: boolean;
  isNarrowed: boolean;
  isLogged: boolean;
  needsViaRoot: boolean;
  /** The table and its partitions. */
  family: { name: string; isFull: boolean }[];
}

/** The list of tables whose changes Postgres sends. */
export class Publication {
  /** SQL, about the `pg_class` row `c`. A partition is published as its partitioned table. */
  readonly covers: Sql;
  readonly #narrows: Sql;
  readonly #quoted: string;
  /** The last table that a long transaction held. Each of its partitions would wait for that again. */
  #busy: { name: string; until: number; error: Error } | undefined;

  constructor(
    private readonly sessions: Sessions,
    private readonly name: string,
  ) {
    this.#quoted = quoteName(name);
    const root = sql`coalesce(pg_partition_root(c.oid), c.oid)`;
    this.#narrows = sql`exists (
      select from pg_publication_rel r join pg_publication on pg_publication.oid = prpubid
      where pubname = ${name} and prrelid = ${root} and coalesce(to_jsonb(r) ->> 'prqual', to_jsonb(r) ->> 'prattrs') is not null
    )`;
    this.covers = sql`(${root} in (select relid from pg_get_publication_tables(${name})) and not ${this.#narrows})`;
  }

  createOrAdopt(): Promise<void> {
    return installing(this.sessions, async (session) => {
      const [found] = await session.query<{
        isWhole: boolean | null;
        hasGenerated: boolean;
        role: string;
      }>(sql`
        select (select pubinsert and pubupdate and pubdelete and pubtruncate from pg_publication where pubname = ${this.name}) as "isWhole",
          current_setting('server_version_num')::int >= 180000 as "hasGenerated", quote_ident(current_user) as role`);
      const { isWhole, hasGenerated, role } = found!;
      if (isWhole) return;
      if (isWhole === false) {
        throw new Error(
          `The publication ${this.#quoted} leaves some changes out. Name another with the option publication, or run: alter publication ${this.#quoted} set (publish = 'insert, update, delete, truncate')`,
        );
      }
      const create = createPublication(this.#quoted, hasGenerated);
      await runSetup(this.sessions, session, [create]).catch((error: unknown) => {
        if (codeOf(error) !== NO_PRIVILEGE) throw error;
        throw new Error(
          `The role ${role} may not create a publication. As an admin, run: ${create}; alter publication ${this.#quoted} owner to ${role}`,
          { cause: error },
        );
      });
    });
  }

  async #describe(session: Session, table: Table): Promise<Member | undefined> {
    const [member] = await session.query<Member>(sql`
      select c.oid as id, format('%s.%I', c.relnamespace::regnamespace, c.relname) as name, ${this.covers} as "isPublished", c.relpersistence = 'p' as "isLogged",
        c.relkind = 'p' and not p.pubviaroot as "needsViaRoot",
        ${this.#narrows} as "isNarrowed",
        (select coalesce(json_agg(json_build_object('name', format('%s.%I', l.relnamespace::regnamespace, l.relname), 'isFull', l.relreplident = 'f')), '[]')
          from pg_class l where l.relkind in ('r', 'p') and l.oid in (select c.oid union select relid from pg_partition_tree(c.oid))) as family
      from pg_class c, pg_publication p
      where p.pubname = ${this.name} and c.oid = coalesce(pg_partition_root(${table.id}::oid), ${table.id}::oid)`);
    return member;
  }

  #checkStillWritable(session: Session, { name, family }: Member): Promise<void> {
    const undo = `alter publication ${this.#quoted} drop table ${name}`;
    return checkWritable(
      session,
      family,
      (table, why) =>
        `Updates and deletes on ${table} fail because it is published (${why}). Undo the migration that caused it, or remove its listeners and run: ${undo}`,
    );
  }

  /** Whether the log holds the table's whole rows. Throws if a migration has made its writes fail. */
  hasWholeRows(table: Table): Promise<boolean> {
    return this.sessions.committed(async (session) => {
      await session.wire.script(SHORT_LOCK_WAIT);
      const member = await this.#describe(session, table);
      if (!member?.isPublished || !member.isLogged || member.needsViaRoot) return false;
      if (!member.family.every(({ isFull }) => isFull)) return false;
      await this.#checkStillWritable(session, member);
      return true;
    });
  }

  /** Has the log hold these columns' old values. A table that someone else publishes too is left as it is. */
  async addOldValues(table: Table, columns: string[]): Promise<void> {
    const lacking = await this.sessions.query(sql`
      select from pg_class c where oid = ${table.id} and relreplident = 'd'
        and not ${columns}::name[] <@ array(select attname from pg_index, pg_attribute
          where indrelid = c.oid and indisprimary and attrelid = c.oid and attnum = any (indkey))
        and ${PUBLICATIONS} <@ array(select oid from pg_publication where pubname = ${this.name})`);
    if (lacking.length) await this.add(table, true);
  }

  /** With `wholeRows`, the log also holds each row as it was. If the table's writes would then fail, nothing is changed. */
  add(table: Table, wholeRows: boolean): Promise<void> {
    return installing(this.sessions, async (session) => {
      const member = await this.#describe(session, table);
      if (!member || (member.isPublished && !member.needsViaRoot && !wholeRows)) return;
      const { name, family } = member;
      if (!member.isLogged)
        throw new Error(
          `${name} is unlogged, so its changes are not in the log. Run: alter table ${name} set logged`,
        );
      if (member.isNarrowed)
        throw new Error(
          `The publication ${this.#quoted} has only some rows or columns of ${name}. Name another with the option publication.`,
        );
      if (member.needsViaRoot)
        throw new Error(
          `${name} is partitioned. Run: alter publication ${this.#quoted} set (publish_via_partition_root = true)`,
        );
      const narrow = family.filter(({ isFull }) => wholeRows && !isFull).map((part) => part.name);
      const statements = [
        ...narrow.map(logWholeRows),
        ...(member.isPublished ? [] : [publish(this.#quoted, name)]),
      ];
      if (!statements.length) return this.#checkStillWritable(session, member);
      if (wholeRows && family.some(({ isFull }) => isFull) && member.isPublished) {
        this.sessions.logger.warn(
          `A new partition of ${name} had no replica identity full, so its old rows were missing until now. Set that when you create one.`,
        );
      }
      if (!this.sessions.maySetUp) {
        // The command also checks that publishing leaves the table's writes working.
        const flags = ['--feed', 'wal', '--publication', this.name, wholeRows ? '--listen' : '--live', name];
        throw new Error(
          `The log lacks ${wholeRows ? 'whole rows of ' : ''}${name}. ${askAdministrator(...flags)}`,
        );
      }
      if (this.#busy?.name === name && Date.now() < this.#busy.until) throw this.#busy.error;
      try {
        // What a transaction that is under way has written already would never be published.
        await lockBriefly(session, narrow.length ? 'everyone' : 'writers', member);
        if (narrow.length) await rememberIdentities(session, this.name, narrow);
        await runSetup(this.sessions, session, statements);
        if (!member.isPublished) await rememberMember(session, this.name, name);
      } catch (error) {
        if (codeOf(error) === LOCK_TIMEOUT)
          this.#busy = { name, until: Date.now() + BUSY_MS, error: error as Error };
        if (codeOf(error) !== NO_PRIVILEGE) throw error;
        throw new Error(
          `This role may not publish ${name} (${(error as Error).message}). As an admin, run: ${statements.join('; ')}`,
          { cause: error },
        );
      }
      await checkWritable(session, family, (table, why) => {
        const remedy = wholeRows
          ? "Leave out feed: 'wal'."
          : `Give it a primary key, or run: alter table ${table} replica identity full`;
        return `Publishing ${table} would make its updates and deletes fail (${why}). ${remedy}`;
      });
    });
  }
}

/** Postgres checks this even for a statement that it only plans. A role that may not delete cannot ask. */
async function checkWritable(
  session: Session,
  family: Member['family'],
  explain: (table: string, why: string) => string,
): Promise<void> {
  for (const { name } of family) {
    await session
      .savepoint(() => session.query(raw(planDelete(name))))
      .catch((error: unknown) => {
        if (codeOf(error) === NO_PRIVILEGE) return;
        if (!WOULD_FAIL.includes(codeOf(error) ?? '')) throw error;
        const { message, detail } = error as Error & { detail?: string };
        throw new Error(explain(name, detail ?? message), { cause: error });
      });
  }
}
