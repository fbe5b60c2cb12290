import type { Cell } from '../../drivers/driver.ts';
import type { ChangeType, Layout, RawChange } from '../feed.ts';

export interface Reader {
  /** Whether to read this change's rows, and pass it to `change`. */
  wants(table: number): boolean;
  change(change: RawChange): void;
  /** `end` is where the next record of the log begins. */
  commit(txid: number, end: bigint): void;
  message(prefix: string, content: string): void;
}

/** Postgres counts microseconds from the year 2000. */
const EPOCH_µS = 946_684_800_000_000n;

function toTime(µs: bigint): string {
  const since1970 = µs + EPOCH_µS;
  return `${new Date(Number(since1970 / 1000n)).toISOString().slice(0, -1)}${String(since1970 % 1000n).padStart(3, '0')}Z`;
}

const TYPES: Record<string, ChangeType | undefined> = { I: 'insert', U: 'update', D: 'delete' };

/**
 * Reads version 1 of Postgres's "Logical Replication Message Formats". pg-logical-replication's own parser
 * decodes values as it goes, which drops microseconds and a leading U+FEFF.
 */
export class Pgoutput {
  inTransaction = false;
  readonly #layouts = new Map<number, Layout>();
  #bytes!: Buffer;
  #at = 0;
  #begin = { id: '', time: '', txid: 0 };
  /** Counts every change of the transaction, wanted or not, so that ids never depend on who reads. */
  #count = 0;

  constructor(private readonly reader: Reader) {}

  #int(size: 1 | 2 | 4): number {
    return this.#bytes.readUIntBE((this.#at += size) - size, size);
  }

  #text(length: number): string {
    return this.#bytes.toString('utf8', this.#at, (this.#at += length));
  }

  #name(): string {
    const name = this.#text(this.#bytes.indexOf(0, this.#at) - this.#at);
    this.#at++;
    return name;
  }

  #letter(): string {
    return String.fromCharCode(this.#int(1));
  }

  /** `u` is a large value that did not change, and so is not repeated. */
  #row(old?: RawChange['old'], onlyKey = false): (Cell | undefined)[] {
    const cells: (Cell | undefined)[] = [];
    for (let left = this.#int(2); left; left--) {
      const kind = this.#letter();
      cells.push(
        kind === 't'
          ? this.#text(this.#int(4))
          : kind === 'u'
            ? (old?.[cells.length] ?? undefined)
            : onlyKey
              ? undefined
              : null,
      );
    }
    return cells;
  }

  #change(type: ChangeType, table: number): void {
    const { id, time, txid } = this.#begin;
    this.#count++;
    if (!this.reader.wants(table)) return;
    let record: RawChange['record'];
    let old: RawChange['old'];
    while (type !== 'truncate' && this.#at < this.#bytes.length) {
      const part = this.#letter();
      if (part === 'N') record = this.#row(old);
      else old = this.#row(undefined, part === 'K');
    }
    this.reader.change({
      id: `${id}-${this.#count}`,
      type,
      layout: this.#layouts.get(table)!,
      record,
      old,
      txid,
      time,
    });
  }

  #relation(): void {
    const [id, schema, table] = [this.#int(4), this.#name(), this.#name(), this.#int(1)];
    const fields = Array.from({ length: this.#int(2) }, () => {
      const [flags, name, dataTypeID] = [this.#int(1), this.#name(), this.#int(4), this.#int(4)];
      return { name, dataTypeID, isIdentity: flags === 1 };
    });
    this.#layouts.set(id, { id, schema, table, fields });
  }

  /** The bytes are the driver's, and hold something else as soon as this returns. */
  read(bytes: Buffer): void {
    [this.#bytes, this.#at] = [bytes, 0];
    const tag = this.#letter();
    const type = TYPES[tag];
    if (type) this.#change(type, this.#int(4));
    else if (tag === 'B') {
      this.#begin = {
        id: bytes.toString('hex', 1, 9),
        time: toTime(bytes.readBigInt64BE(9)),
        txid: bytes.readUInt32BE(17),
      };
      [this.#count, this.inTransaction] = [0, true];
    } else if (tag === 'C') {
      this.inTransaction = false;
      this.reader.commit(this.#begin.txid, bytes.readBigUInt64BE(10));
    } else if (tag === 'R') this.#relation();
    else if (tag === 'T') {
      const count = this.#int(4);
      this.#at++; // Its options.
      for (let left = count; left; left--) this.#change('truncate', this.#int(4));
    } else if (tag === 'M') {
      this.#at += 9;
      this.reader.message(this.#name(), this.#text(this.#int(4)));
    }
  }
}
