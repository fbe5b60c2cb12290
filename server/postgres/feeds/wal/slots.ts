import { codeOf, NO_PRIVILEGE } from '../../drivers/driver.ts';
import type { Sessions } from '../../session.ts';
import { sql, type Sql } from '../../sql.ts';
import { pause } from '../../waiting.ts';

const [NO_FREE_SLOT, NO_FREE_SENDER, IN_USE, EXISTS, MISSING, UNUSABLE] = [
  '53400',
  '53300',
  '55006',
  '42710',
  '42704',
  '55000',
];

const REMEDIES: Record<string, string> = {
  [NO_FREE_SLOT]:
    'Raise max_replication_slots and restart Postgres, or drop an unused slot: see pg_replication_slots.',
  [NO_FREE_SENDER]:
    'Raise max_wal_senders and restart Postgres. Each server takes one sender, and so does each listener.',
  [NO_PRIVILEGE]: 'As an admin, run: alter role … with replication',
  [MISSING]: 'If a listener has lost its slot or publication, call db.removeListener and add it again.',
  [UNUSABLE]: 'If Postgres has given up a listener’s slot, call db.removeListener and add it again.',
};

export function explainSlotError(error: unknown): unknown {
  const remedy = REMEDIES[codeOf(error) ?? ''];
  return remedy
    ? new Error(`Postgres cannot stream its log: ${(error as Error).message}. ${remedy}`, { cause: error })
    : error;
}

/** Slots belong to the whole server, and their names hold only 63 plain characters. */
const slotOf = (listener: string): Sql =>
  sql`('live_template_' || ${listener
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, '_')
    .slice(
      0,
      32,
    )} || '_' || left(encode(sha256(convert_to(current_database() || '/' || ${listener}, 'UTF8')), 'hex'), 12))`;

/** Fails with the remedy if this role cannot read this server's log. */
export async function checkReplication(sessions: Sessions): Promise<void> {
  const [row] = await sessions.query<{ level: string; role: string; may: boolean }>(sql`
    select current_setting('wal_level') as level, quote_ident(current_user) as role,
      rolreplication or rolsuper or exists (select from pg_roles r where r.rolname = 'rds_replication' and pg_has_role(r.oid, 'member')) as may
    from pg_roles where rolname = current_user`);
  const { level, role, may } = row!;
  if (level !== 'logical') {
    throw new Error(
      `wal_level is ${level}, and the log feed needs logical. Run "alter system set wal_level = logical" and restart Postgres, or leave out feed: 'wal'.`,
    );
  }
  if (!may)
    throw new Error(
      `The role ${role} may not read the log. As an admin, run: alter role ${role} with replication`,
    );
}

/** Postgres makes it wait for the transactions that are under way. */
export async function createSlot(sessions: Sessions, listener: string): Promise<void> {
  for (;;) {
    const [slot] = await sessions.query<{ ready: boolean }>(
      sql`select confirmed_flush_lsn is not null as ready from pg_replication_slots where slot_name = ${slotOf(listener)}`,
    );
    if (slot?.ready) return;
    // Another server is making it.
    if (slot) await pause(100);
    else {
      await sessions
        .use(
          (session) =>
            session.query(sql`select pg_create_logical_replication_slot(${slotOf(listener)}, 'pgoutput')`),
          0,
        )
        .catch(
          (error: unknown) => codeOf(error) === EXISTS || Promise.reject(explainSlotError(error) as Error),
        );
    }
  }
}

/** Ends whatever still reads the slot, such as a server that has lost its lease, and returns the slot's name. */
export async function claimSlot(sessions: Sessions, listener: string): Promise<string> {
  const [row] = await sessions.query<{ name: string }>(sql`
    select name, (select pg_terminate_backend(active_pid, 2000) from pg_replication_slots where slot_name = name)
    from (select ${slotOf(listener)} as name) slot`);
  return row!.name;
}

export async function dropSlot(sessions: Sessions, listener: string): Promise<void> {
  for (let tries = 1; ; tries++) {
    const name = await claimSlot(sessions, listener);
    try {
      return void (await sessions.query(
        sql`select pg_drop_replication_slot(slot_name) from pg_replication_slots where slot_name = ${name}`,
      ));
    } catch (error) {
      if (codeOf(error) !== IN_USE || tries === 5) throw error;
    }
  }
}
