import { codeOf, NO_PRIVILEGE, TIMED_OUT } from '../../drivers/driver.ts';
import type { Sessions } from '../../statements/session.ts';
import { sql, type Sql } from '../../statements/sql.ts';
import { onAbort, pause } from '../../../common/waiting.ts';

const [NO_FREE_SLOT, NO_FREE_SENDER, IN_USE, EXISTS, MISSING, UNUSABLE] = [
  '53400',
  '53300',
  '55006',
  '42710',
  '42704',
  '55000',
];

const CREATE_MS = 30_000;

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
async function createSlot(sessions: Sessions, listener: string, signal: AbortSignal): Promise<void> {
  const wire = await sessions.driver.dedicate!(2 * CREATE_MS);
  const stopHearing = onAbort(signal, () => wire.release());
  try {
    await wire.script(`set statement_timeout = ${CREATE_MS}`);
    // So that hanging up ends the wait, where the server's system allows that.
    await wire.script(`set client_connection_check_interval = 200`).catch(() => undefined);
    const { text, values } = sql`select pg_create_logical_replication_slot(${slotOf(listener)}, 'pgoutput')`;
    await wire.run(text, values);
  } catch (error) {
    if (codeOf(error) === TIMED_OUT)
      throw new Error(
        'A long transaction keeps Postgres from making the listener’s slot. Add the listener when it has ended.',
        { cause: error },
      );
    if (codeOf(error) !== EXISTS) throw explainSlotError(error);
  } finally {
    stopHearing();
    wire.release();
  }
}

/** Makes a listener's first slot. A second one would hide that changes were lost with the first. */
export async function keepSlot(
  sessions: Sessions,
  listener: string,
  publication: string,
  signal: AbortSignal,
): Promise<void> {
  for (;;) {
    const [known] = await sessions.query<{ publication: string | null; isReady: boolean | null }>(sql`
      select publication, (select confirmed_flush_lsn is not null from pg_replication_slots where slot_name = ${slotOf(listener)}) as "isReady"
      from live_template.listeners where name = ${listener}`);
    if (!known) throw new Error(`The listener "${listener}" was removed while it was being added.`);
    if (known.publication && (known.isReady === null || known.publication !== publication)) {
      const cause =
        known.isReady === null
          ? 'has lost its slot, as after a failover or a restore, and the changes in it'
          : `has its position in the publication "${known.publication}"`;
      throw new Error(
        `The listener "${listener}" ${cause}. To start it anew, call db.removeListener(${JSON.stringify(listener)}) first.`,
      );
    }
    if (known.isReady)
      return void (await sessions.query(
        sql`update live_template.listeners set publication = ${publication} where name = ${listener}`,
      ));
    // Unless another server is making it.
    await (known.isReady === null ? createSlot(sessions, listener, signal) : pause(100));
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
