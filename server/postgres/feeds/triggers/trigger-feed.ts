import { randomUUID } from 'node:crypto';
import type { Table, TableInfo } from '../../statements/catalog.ts';
import { register, retire } from '../../listeners/registry.ts';
import type { Sessions } from '../../statements/session.ts';
import { raw, sql } from '../../statements/sql.ts';
import { ChangeLog } from './change-log.ts';
import type { ChangeFeed, Signals, Take } from '../feed.ts';
import { hasLogTriggers, installLogTriggers, sweepListeners } from './log-trigger.ts';
import { installTriggers, warnOfReplicaWrites } from './install.ts';
import { hashOf, IS_SIGNALLED, missingKeyTriggers, parseSignal, signalTriggers } from './signal-triggers.ts';

/** The triggers stop logging for a killed server's tap after this long. */
const TAP_LEASE_MS = 60_000;

/** The default feed: triggers that notify live queries, and triggers that log rows for listeners. */
export class TriggerFeed implements ChangeFeed {
  readonly kind = 'triggers';
  readonly canWatch = sql`c.relkind in ('r', 'p')`;
  readonly isWatched = raw(IS_SIGNALLED);
  readonly keyOf = hashOf;
  readonly #log: ChangeLog;

  constructor(private readonly sessions: Sessions) {
    this.#log = new ChangeLog(sessions);
  }

  get reachable(): boolean {
    return this.sessions.line.reachable;
  }

  async start(signals: Signals): Promise<void> {
    const { line } = this.sessions;
    line.on('live_template_table', (payload) => {
      const signal = parseSignal(payload);
      if (signal) signals.changed(signal);
    });
    line.on('lost', () => signals.gap()).on('back', () => signals.gap());
    await sweepListeners(this.sessions);
    await warnOfReplicaWrites(this.sessions);
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  watch(table: Table): Promise<void> {
    return installTriggers(this.sessions, table, '--live', async (session) => {
      const done = await session.query(
        sql`select from pg_class c where oid = ${table.id} and ${this.isWatched}`,
      );
      return done.length ? [] : signalTriggers();
    });
  }

  watchColumns(table: Table, columns: string[]): Promise<void> {
    return installTriggers(this.sessions, table, '--live', (session) =>
      missingKeyTriggers(session, table, columns),
    );
  }

  /** The triggers stay until `removeTriggers`. */
  needs(): void {}

  flush(): Promise<void> {
    return this.sessions.line.flush();
  }

  record(table: Table): Promise<void> {
    return installLogTriggers(this.sessions, table);
  }

  isRecorded(table: Table): Promise<boolean> {
    return hasLogTriggers(this.sessions, table);
  }

  /** Its row holds its position. */
  keepPlace(): Promise<void> {
    return sweepListeners(this.sessions);
  }

  follow(listener: string, tables: TableInfo[], take: Take, signal: AbortSignal): Promise<void> {
    return this.#log.follow(listener, tables, take, signal);
  }

  /** A listener like any other, with a name of its own and a lease. */
  async tap(tables: TableInfo[], take: Take, signal: AbortSignal): Promise<void> {
    const name = `~${randomUUID()}`;
    const renew = (): Promise<void> => register(this.sessions, name, this.kind, tables, TAP_LEASE_MS);
    const renewal = setInterval(() => void renew().catch(() => undefined), TAP_LEASE_MS / 4);
    try {
      await renew();
      for (const table of tables) await this.record(table);
      await this.follow(name, tables, take, signal);
    } finally {
      clearInterval(renewal);
      await retire(this.sessions, name).catch(() => undefined);
    }
  }
}
