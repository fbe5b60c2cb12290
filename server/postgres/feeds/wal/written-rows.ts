import type { Cell } from '../../drivers/driver.ts';
import { MOST_KEYS, MOST_ROWS, type RawChange, type RowKeys, type Signals } from '../feed.ts';

interface Written {
  columns: string[];
  /** By their text, so that equal ones count once. Nothing, once they are too many to tell. */
  rows: Map<string, RowKeys> | undefined;
}

/** Gathers one transaction of the log into a signal for each table. */
export class WrittenRows {
  readonly #tables = new Map<number, Written>();
  #rowsSeen = 0;

  constructor(private readonly signals: Signals) {}

  /** Notes a write to the table, and returns whether to `add` it. */
  wants(table: number): boolean {
    let written = this.#tables.get(table);
    if (!written) {
      const columns = this.signals.keyColumnsOf(table);
      this.#tables.set(table, (written = { columns, rows: columns.length ? new Map() : undefined }));
    }
    if (written.rows && (++this.#rowsSeen > MOST_ROWS || written.rows.size > MOST_KEYS))
      written.rows = undefined;
    return !!written.rows;
  }

  add({ type, layout, record, old }: RawChange): void {
    const written = this.#tables.get(layout.id)!;
    if (type === 'truncate') written.rows = undefined;
    if (!written.rows) return;
    // An update comes without its old row when the columns of the replica identity have not changed.
    const before = old ?? record!.map((cell, index) => (layout.fields[index]!.isIdentity ? cell : undefined));
    for (const cells of [type !== 'insert' && before, record]) {
      if (!cells) continue;
      const known = new Map<string, Cell>();
      layout.fields.forEach(({ name }, index) => {
        if (cells[index] !== undefined && written.columns.includes(name)) known.set(name, cells[index]);
      });
      written.rows.set(JSON.stringify([...known]), known);
    }
  }

  commit(txid: number): void {
    for (const [table, { rows }] of this.#tables)
      this.signals.changed({ table, txid, rows: rows && [...rows.values()] });
    this.#tables.clear();
    this.#rowsSeen = 0;
  }
}
