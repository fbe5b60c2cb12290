import type { Sql } from '../sql.ts';

export interface Table {
  id: number;
  /** Quoted, and with its schema. */
  name: string;
}

/** Hears of commits. */
export interface Signals {
  /** `txid` has 32 bits. */
  changed(table: number, txid: number): void;
  /** Changes may have been missed, or are being missed. */
  gap(): void;
}

/** Where changes come from: triggers, or the write-ahead log. */
export interface ChangeFeed {
  readonly reachable: boolean;
  /** SQL, about the `pg_class` row `c`: whether this feed can signal its changes, and whether it does. */
  readonly canWatch: Sql;
  readonly isWatched: Sql;
  start(signals: Signals): Promise<void>;
  watch(table: Table): Promise<void>;
  /** Resolves when all earlier commits have been signalled, or the feed is lost. */
  flush(): Promise<void>;
  close(): Promise<void>;
}
