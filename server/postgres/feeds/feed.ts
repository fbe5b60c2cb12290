import type { Table, TableInfo } from '../statements/catalog.ts';
import type { Cell, Field } from '../drivers/driver.ts';
import type { Sql } from '../statements/sql.ts';

/** Past this many rows in a transaction, or this many different ones in a signal, only the table is told. */
export const MOST_ROWS = 2_000;
export const MOST_KEYS = 100;

/** A row before or after a change: for some of its columns, the feed's `keyOf` their value. */
export type RowKeys = ReadonlyMap<string, string | null>;

/** A committed write to one table. */
export interface Signal {
  table: number;
  /** It has 32 bits. */
  txid: number;
  /** Without these, any row may have changed. */
  rows?: RowKeys[];
}

/** Hears of commits. */
export interface Signals {
  changed(signal: Signal): void;
  /** The columns whose values decide which queries a write to this table affects. */
  keyColumnsOf(table: number): string[];
  /** Changes may have been missed, or are being missed. */
  gap(): void;
}

export type ChangeType = 'insert' | 'update' | 'delete' | 'truncate';

/** A table as it was at a change. Changes with the same layout share the object. */
export interface Layout {
  id: number;
  schema: string;
  table: string;
  /** One without a name stands for a column whose value is not stored. `isIdentity`: it is in the replica identity. */
  fields: (Field & { isIdentity?: boolean })[];
}

/** A cell is `undefined` where the feed was not told it. */
export interface RawChange {
  id: string;
  type: ChangeType;
  layout: Layout;
  record?: (Cell | undefined)[];
  old?: (Cell | undefined)[];
  txid: number;
  time: string;
}

/** A larger transaction is passed on in parts of this many changes, so that memory stays flat. */
export const PART_SIZE = 1_000;

/** Gets one transaction's changes, or a part of them, and maybe also those of other tables. */
export type Take = (changes: RawChange[]) => Promise<void>;

/** Where changes come from: triggers, or the write-ahead log. */
export interface ChangeFeed {
  readonly kind: 'triggers' | 'wal';
  readonly reachable: boolean;
  start(signals: Signals): Promise<void>;
  close(): Promise<void>;

  // For live queries, which need to know which table has changed, and gain from knowing a few of its values.

  /** SQL, about the `pg_class` row `c`: whether this feed can signal its changes, and whether it does. */
  readonly canWatch: Sql;
  readonly isWatched: Sql;
  watch(table: Table): Promise<void>;
  /** All the tables that this server's live queries read. The feed may stop watching any other. */
  needs(tableIds: number[]): void;
  /** Has a watched table's signals carry these columns, before and after a change, where that does no harm. */
  watchColumns(table: Table, columns: string[]): Promise<void>;
  /** SQL for what signals carry in place of the value of `expression`. */
  keyOf(expression: string): string;
  /** Resolves when all earlier commits have been signalled, or the feed is lost. */
  flush(): Promise<void>;

  // For listeners, which need the rows.

  /** Makes sure that a table's rows are in the feed, as they were and as they are. */
  record(table: Table): Promise<void>;
  /** Whether what `record` set up is still in place. It takes no install lock, so another server may be undoing it. */
  isRecorded(table: Table): Promise<boolean>;
  /** Gives a registered listener a position at the present, unless it has one. */
  keepPlace(listener: string): Promise<void>;
  /** Passes on what lies after the listener's position, and moves that on, until `signal` aborts or something fails. */
  follow(listener: string, tables: TableInfo[], take: Take, signal: AbortSignal): Promise<void>;
  /** The same from the present on, with no position that lasts. */
  tap(tables: TableInfo[], take: Take, signal: AbortSignal): Promise<void>;
}
