import type { TableInfo } from '../../statements/catalog.ts';
import type { Field } from '../../drivers/driver.ts';
import type { Session, Sessions } from '../../statements/session.ts';
import { sql } from '../../statements/sql.ts';
import { splitRecord } from '../../values/literals.ts';
import { asTimestamp } from '../../values/types.ts';
import { Bell, onAbort } from '../../../common/waiting.ts';
import { PART_SIZE, type ChangeType, type Layout, type RawChange, type Take } from '../feed.ts';

const POLL_MS = 1_000;
const COMMITS_AT_ONCE = 200;
/** After a crash, about this much of a listener's work is done again. */
const SAVE_MS = 100;

/**
 * A sequence alone cannot order the log, since a transaction that took a low number may commit late. So commits
 * get their positions once they are visible, in the order of their last changes. Of two that changed one row, the
 * second waited for the first to commit, and so comes later.
 */
const NUMBER_COMMITS = `
  select from live_template.log_head for update;
  with fresh as (
    select txid, row_number() over (order by (select max(seq) from live_template.changes where txid = c.txid)) as number
    from live_template.commits c where position is null
  ), numbered as (
    update live_template.commits c set position = head.position + number from fresh, live_template.log_head head where c.txid = fresh.txid
  )
  update live_template.log_head set position = position + (select count(*) from fresh)`;

const DELETE_HANDLED = sql`
  with handled as (
    delete from live_template.commits where txid in (
      select txid from live_template.commits
      where position <= (
        select coalesce(min(position), (select position from live_template.log_head)) from live_template.listeners
        where feed = 'triggers' and (expires_at < now()) is not true
      )
      for update skip locked
    ) returning txid
  )
  delete from live_template.changes where txid = any (array(select txid from handled))`;

/**
 * A bulk write makes our statements long, and they must still end under the role's time limits. Our tables'
 * statistics say that they are nearly empty, so Postgres would also read and sort a whole transaction for each part.
 */
const LOG_SETTINGS = `
  set local statement_timeout = 0; set local enable_seqscan = off; set local enable_bitmapscan = off; set local jit = off;
  select set_config('transaction_timeout', '0', true) where current_setting('transaction_timeout', true) is not null`;

/** Types from this id on are the database's own, and get new ids when a dump is restored. */
const FIRST_USER_ID = 16_384;

/** The commit to read next, and the last of its changes that has been taken. */
type Cursor = { position: number; seq: string };

/** The table that the triggers write rows to, and each listener's position in it. */
export class ChangeLog {
  readonly #layouts = new Map<string, Layout>();

  constructor(private readonly sessions: Sessions) {}

  #onLog<T>(work: (session: Session) => Promise<T>, patienceMs?: number): Promise<T> {
    return this.sessions.committed(
      async (session) => (await Promise.all([session.wire.script(LOG_SETTINGS), work(session)]))[1],
      patienceMs,
    );
  }

  async numberCommits(): Promise<void> {
    await this.#onLog(async (session) => {
      const fresh = await session.query(
        sql`select from live_template.commits where position is null limit 1`,
      );
      if (fresh.length) await session.wire.script(NUMBER_COMMITS);
    });
  }

  async deleteHandled(): Promise<void> {
    await this.#onLog((session) => session.query(DELETE_HANDLED), 0);
  }

  /** `isOriginal`: the row is surely not from a dump. Otherwise today's column knows its type's id better. */
  async #layoutOf(
    { id, name, schema, table }: TableInfo,
    columns: string,
    isOriginal: boolean,
  ): Promise<Layout> {
    const key = `${id} ${name} ${columns} ${isOriginal}`;
    let layout = this.#layouts.get(key);
    if (!layout) {
      const fields = await this.sessions.query<Field>(sql`
        select coalesce(logged ->> 0, '') as name, coalesce(atttypid, type) as "dataTypeID"
        from json_array_elements(${columns}::text::json) with ordinality as _ (logged, place) cross join cast(logged ->> 1 as oid) as type
          left join pg_attribute on attrelid = ${id} and attname = logged ->> 0 and least(type, atttypid) >= ${FIRST_USER_ID}
            and not (${isOriginal} and type in (select oid from pg_type))
        order by place`);
      this.#layouts.set(key, (layout = { id, schema, table, fields }));
    }
    return layout;
  }

  /** The next commits, each with its changes to these tables, also under an old name or an old id. Only the first can be cut short. */
  async #read(
    { position, seq }: Cursor,
    tables: TableInfo[],
  ): Promise<{ changes: RawChange[]; next: Cursor }[]> {
    const { text, values } = sql`
      select position, seq, type, relation::oid, name, columns, record, old, c.txid::xid, at, writer = c.txid::xid
      from (select * from live_template.commits where position >= ${position} order by position limit ${COMMITS_AT_ONCE}) c
        left join lateral (
          select *, xmin as writer from live_template.changes
          where txid = c.txid and seq > case when position = ${position} then ${seq}::int8 else 0 end
            and (relation::oid = any (${tables.map(({ id }) => id)}) or name = any (${tables.map(({ name }) => name)}))
          order by seq limit ${PART_SIZE}
        ) change on true
      order by position, seq limit ${PART_SIZE}`;
    const { rows } = await this.#onLog(({ wire }) => wire.run(text, values));
    const commits: { changes: RawChange[]; next: Cursor }[] = [];
    for (const [at, id, type, relation, name, columns, record, old, txid, time, isOriginal] of rows) {
      const next = { position: Number(at) + 1, seq: '0' };
      if (commits.at(-1)?.next.position !== next.position) commits.push({ changes: [], next });
      if (!id) continue;
      commits.at(-1)!.changes.push({
        id,
        type: type as ChangeType,
        layout: await this.#layoutOf(
          tables.find((table) => table.id === Number(relation) || table.name === name)!,
          columns!,
          isOriginal === 't',
        ),
        record: record ? splitRecord(record) : undefined,
        old: old ? splitRecord(old) : undefined,
        txid: Number(txid),
        time: asTimestamp(time!) as string,
      });
    }
    if (rows.length < PART_SIZE) return commits;
    if (commits.length > 1) return commits.slice(0, -1);
    const [{ changes, next }] = commits as [(typeof commits)[0]];
    return [{ changes, next: { position: next.position - 1, seq: changes.at(-1)!.id } }];
  }

  async follow(listener: string, tables: TableInfo[], take: Take, signal: AbortSignal): Promise<void> {
    const { sessions } = this;
    const [row] = await sessions.query<{ position: number }>(
      sql`select position from live_template.listeners where name = ${listener}`,
    );
    if (!row) return;
    let cursor: Cursor = { position: row.position + 1, seq: '0' };
    let saved = { position: row.position, at: Date.now() };
    const save = async (): Promise<void> => {
      const position = cursor.position - 1;
      if (position === saved.position) return;
      await sessions.query(
        sql`update live_template.listeners set position = greatest(position, ${position}) where name = ${listener}`,
      );
      await this.deleteHandled();
      saved = { position, at: Date.now() };
    };

    const bell = new Bell();
    const stopHearing = onAbort(signal, bell.ring);
    sessions.line.on('live_template_log', bell.ring);
    try {
      await this.deleteHandled();
      while (!signal.aborted) {
        await this.numberCommits();
        const commits = await this.#read(cursor, tables);
        for (const { changes, next } of commits) {
          if (signal.aborted) break;
          if (changes.length) await take(changes);
          cursor = next;
          if (Date.now() > saved.at + SAVE_MS) await save();
        }
        if (commits.length) continue;
        await save();
        await bell.sleep(POLL_MS);
      }
    } finally {
      stopHearing();
      sessions.line.off('live_template_log', bell.ring);
      await save().catch(() => undefined);
    }
  }
}
