import { randomBytes } from 'node:crypto';
import { Queue } from '../../../common/queue.ts';
import { importPeer } from '../../../peer.ts';
import type { Table } from '../../statements/catalog.ts';
import { Unreachable } from '../../drivers/driver.ts';
import { Echoes } from '../../drivers/echoes.ts';
import { persevere } from '../../drivers/persevere.ts';
import type { Sessions } from '../../statements/session.ts';
import { sql, type Sql } from '../../statements/sql.ts';
import { onAbort, pause } from '../../../common/waiting.ts';
import type { ChangeFeed, Signals, Take } from '../feed.ts';
import { followSlot, Parts } from './follow.ts';
import { Publication } from './publication.ts';
import { checkReplication, claimSlot, keepSlot } from './slots.ts';
import { WalStream, type WalSettings } from './stream.ts';
import { TableLease } from './table-lease.ts';
import { releaseTables } from './undo.ts';
import { WrittenRows } from './written-rows.ts';

/** A slot cannot be made while an older transaction is open. Live queries are polled until it is. */
const START_PATIENCE_MS = 3_000;
const RELEASE_MS = 5_000;
/** `needs` may omit a table whose query is still starting. */
const GRACE_MS = 2_000;

/** Changes by logical replication. Live queries and taps share one temporary slot, and each listener has its own. */
export class WalFeed implements ChangeFeed {
  readonly kind = 'wal';
  readonly canWatch = sql`c.relkind in ('r', 'p') and c.relpersistence = 'p'`;
  readonly isWatched: Sql;
  readonly #publication: Publication;
  readonly #taps = new Set<{ tables: Table[]; take: Take; queue: Queue }>();
  readonly #stopping = new AbortController();
  readonly #lease: TableLease;
  /** When live queries last needed each table. */
  readonly #neededAt = new Map<number, number>();
  #releasing: Promise<void> | undefined;
  #echoes: Echoes | undefined;
  #ended: Promise<void> | undefined;

  static async create(sessions: Sessions, settings: Omit<WalSettings, 'Service'>): Promise<WalFeed> {
    const { LogicalReplicationService } = await importPeer(
      'pg-logical-replication',
      "feed: 'wal'",
      () => import('pg-logical-replication'),
    );
    await checkReplication(sessions);
    return new WalFeed(sessions, { ...settings, Service: LogicalReplicationService });
  }

  private constructor(
    private readonly sessions: Sessions,
    private readonly settings: WalSettings,
  ) {
    this.#publication = new Publication(sessions, settings.publication);
    this.#lease = new TableLease(sessions, () => {
      const tapped = [...this.#taps].flatMap(({ tables }) => tables.map(({ id }) => id));
      return this.#stopping.signal.aborted ? [] : [...this.#neededAt.keys(), ...tapped];
    });
    // Without our lease, other servers could take a table out and put it back unnoticed.
    this.isWatched = sql`(${this.#publication.covers} and ${this.#lease.covers})`;
  }

  get reachable(): boolean {
    return !!this.#echoes;
  }

  async start(signals: Signals): Promise<void> {
    await this.#publication.createOrAdopt();
    const { signal } = this.#stopping;
    this.#releasing = persevere('The publication', this.sessions.logger, signal, async () => {
      await pause(RELEASE_MS, signal);
      if (!signal.aborted) await this.#release();
    });
    await new Promise<void>((resolve, reject) => {
      let isStarting = true;
      const started = (): void => {
        isStarting = false;
        resolve();
      };
      void pause(START_PATIENCE_MS, signal).then(started);
      let tries = 0;
      this.#ended = persevere('The log feed', this.sessions.logger, signal, async () => {
        try {
          // The last stream may have ended because someone dropped the publication.
          if (tries++ > 0) await this.#publication.createOrAdopt();
          await this.#stream(signals, started);
        } catch (error) {
          if (!isStarting || !(error instanceof Error)) throw error;
          reject(error);
        }
      });
    });
  }

  /** Each try has a new slot that ends with it, so none can leak. What was missed in between is a gap. */
  async #stream(signals: Signals, onStart: () => void): Promise<void> {
    const { sessions, settings } = this;
    const marks = await sessions.driver.dedicate!(settings.heartbeatMs);
    const written = new WrittenRows(signals);
    const parts = new Parts((changes) => {
      for (const { take, queue } of changes.length ? this.#taps : [])
        void queue.add(() => take(changes)).catch(() => undefined);
    });
    let seen = 0;
    const stream: WalStream = new WalStream(
      settings,
      {
        wants: (table) => {
          if (++seen % 256 === 0) echoes.extend();
          return written.wants(table) || this.#isTapped(table);
        },
        change: (change) => {
          written.add(change);
          if (this.#isTapped(change.layout.id)) parts.add(change);
        },
        commit(txid, end) {
          written.commit(txid);
          parts.finish();
          stream.confirmed = end;
        },
        message: (prefix, mark) => prefix === 'live_template' && echoes.hear(mark),
      },
      () => true,
    );
    const echoes = new Echoes(
      settings.heartbeatMs,
      (mark) => marks.run(`select pg_logical_emit_message(true, 'live_template', $1::text)`, [mark]),
      (error) => {
        if (!(error instanceof Unreachable))
          sessions.logger.warn(
            `Lost the log feed (${(error as Error).message}). Trying again until it is back.`,
          );
        stream.close();
      },
    );
    const stopHearing = onAbort(this.#stopping.signal, () => stream.close());
    try {
      await stream.run(`live_template_tmp_${randomBytes(8).toString('hex')}`, {
        temporary: true,
        onStart: () => {
          this.#echoes = echoes;
          echoes.start();
          signals.gap();
          onStart();
        },
      });
    } finally {
      stopHearing();
      if (this.#echoes) signals.gap();
      this.#echoes = undefined;
      echoes.stop();
      marks.release();
    }
  }

  #isTapped(table: number): boolean {
    return this.#taps.size > 0 && [...this.#taps].some(({ tables }) => tables.some(({ id }) => id === table));
  }

  async #release(): Promise<void> {
    await this.#lease.renew();
    await releaseTables(this.sessions);
  }

  async close(): Promise<void> {
    this.#stopping.abort();
    await Promise.all([this.#ended, this.#releasing]);
    // What fails here is left to the next server.
    if (this.#releasing && this.sessions.line.reachable) await this.#release().catch(() => undefined);
  }

  async watch(table: Table): Promise<void> {
    this.#neededAt.set(table.id, Date.now());
    await this.#lease.renew();
    await this.#publication.add(table, false);
  }

  /** The log has every column of a new row, but of an old one only its key, unless the table is told otherwise. */
  watchColumns(table: Table, columns: string[]): Promise<void> {
    return this.#publication.addOldValues(table, columns);
  }

  needs(tableIds: number[]): void {
    const now = Date.now();
    for (const id of tableIds) this.#neededAt.set(id, now);
    for (const [id, at] of this.#neededAt) if (at < now - GRACE_MS) this.#neededAt.delete(id);
  }

  keyOf(expression: string): string {
    return `(${expression})::text`;
  }

  flush(): Promise<void> {
    return this.#echoes?.flush() ?? Promise.resolve();
  }

  record(table: Table): Promise<void> {
    return this.#publication.add(table, true);
  }

  isRecorded(table: Table): Promise<boolean> {
    return this.#publication.hasWholeRows(table);
  }

  keepPlace(listener: string): Promise<void> {
    return keepSlot(this.sessions, listener, this.settings.publication, this.#stopping.signal);
  }

  async follow(listener: string, _tables: Table[], take: Take, signal: AbortSignal): Promise<void> {
    await followSlot(this.settings, await claimSlot(this.sessions, listener), take, signal);
  }

  async tap(tables: Table[], take: Take, signal: AbortSignal): Promise<void> {
    // It gets no changes until they have their old rows.
    const tap = { tables, take: (() => Promise.resolve()) as Take, queue: new Queue() };
    this.#taps.add(tap);
    try {
      await this.#lease.renew();
      for (const table of tables) await this.record(table);
      tap.take = take;
      await new Promise<void>((resolve) => onAbort(signal, resolve));
    } finally {
      this.#taps.delete(tap);
    }
  }
}
