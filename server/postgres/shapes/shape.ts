import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Following } from '../../features/queries/source.ts';
import type { Column, TableInfo } from '../statements/catalog.ts';
import type { Cell } from '../drivers/driver.ts';
import type { LiveQueries } from '../live/live-queries.ts';
import type { Follower } from '../live/query-group.ts';
import type { Visibility } from '../live/read-pass.ts';
import type { Sql } from '../statements/sql.ts';

/** A client that is more messages behind than this starts again. */
const MOST_KEPT = 10_000;

/** A slash inside a part is doubled, so that no two rows share a key. */
const keyPart = (text: Cell): string => (text === null ? '_' : `"${text.replaceAll('/', '//')}"`);

/** With `full`, an update also has the old values of what changed, and a delete has the whole row. */
export type Replica = 'default' | 'full';

interface RowChange {
  operation: 'insert' | 'update' | 'delete';
  key: string;
  cells: Cell[];
  old?: Cell[];
  txids?: number[];
}

/** One refresh. Its messages, as JSON text, are made when a client first asks for them. */
type LogEntry = { changes: RowChange[]; end: string } & Partial<Record<Replica, string[]>>;

/** A live query's result as Electric's log: each refresh is compared with the last by primary key. */
export class Shape extends EventEmitter<{ change: [] }> {
  readonly id = randomUUID();
  /** How many refreshes have changed it. */
  offset = 0;
  /** Its table or columns have changed, so no log can continue it. */
  isBroken = false;
  readonly following: Following;
  readonly #follower: Follower = { needsTxids: true, onChange: (cause) => this.#update(cause) };
  #rows: Map<string, Cell[]> | undefined;
  #visibility: Visibility | undefined;
  readonly #log: LogEntry[] = [];
  #logged = 0;

  constructor(
    private readonly live: LiveQueries,
    statement: Sql,
    readonly table: TableInfo,
    private readonly columns: Column[],
  ) {
    super();
    this.setMaxListeners(0);
    let types: string | undefined;
    this.following = live.follow(
      this.id,
      {
        statement,
        // Electric's clients decode Postgres's text themselves.
        toValue: ({ fields, rows }) => {
          const now = fields.map(({ dataTypeID }) => dataTypeID).join();
          types ??= now;
          // A client fails at a null in a column that it was told has none.
          const hasChanged = ({ name, notNull }: Column, index: number): boolean =>
            name !== fields[index]?.name || (notNull && rows.some((cells) => cells[index] === null));
          this.isBroken ||= now !== types || fields.length !== columns.length || columns.some(hasChanged);
          return this.isBroken ? null : rows;
        },
      },
      this.#follower,
    );
  }

  catchUp(): Promise<void> {
    return this.live.catchUp(this.id, this.#follower);
  }

  /** Its clients must start again. */
  end(): void {
    this.isBroken = true;
    this.emit('change');
  }

  get isLoaded(): boolean {
    return !!this.#rows;
  }

  /** For the `electric-schema` header, which can hold only ASCII. */
  get schema(): string {
    const describe = ({ name, type, isArray, notNull }: Column): [string, object] => {
      const place = this.table.key.indexOf(name);
      return [
        name,
        {
          type,
          dims: isArray ? 1 : undefined,
          // Electric's client would refuse a null inside the array too.
          not_null: (notNull && !isArray) || undefined,
          pk_index: place < 0 ? undefined : place,
        },
      ];
    };
    const text = JSON.stringify(Object.fromEntries(this.columns.map(describe)));
    return text.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
  }

  #message({ operation, key, cells, old, txids }: RowChange, replica: Replica = 'default'): string {
    const { schema, table, key: keyColumns } = this.table;
    const pick = (from: Cell[], keep: (name: string, index: number) => boolean): object =>
      Object.fromEntries(
        this.columns
          .map(({ name }, index) => [name, from[index]] as const)
          .filter(([name], index) => keep(name, index)),
      );
    const isFull = replica === 'full';
    return JSON.stringify({
      key,
      value: pick(cells, (name) => isFull || operation !== 'delete' || keyColumns.includes(name)),
      old_value: isFull && old ? pick(old, (_, index) => old[index] !== cells[index]) : undefined,
      headers: { operation, relation: [schema, table], txids },
    });
  }

  #update(cause?: { txids: number[]; visibility: Visibility }): void {
    const { value, trouble } = this.following.reading!;
    this.isBroken ||= trouble?.code === 'failed';
    if (cause && !this.isBroken) this.#take(value as Cell[][], [...new Set(cause.txids)], cause.visibility);
    this.emit('change');
  }

  #take(result: Cell[][], txids: number[], visibility: Visibility): void {
    const { schema, table, key: keyColumns } = this.table;
    const places = keyColumns.map((column) => this.columns.findIndex(({ name }) => name === column));
    const keyOf = (cells: Cell[]): string =>
      [`${keyPart(schema)}.${keyPart(table)}`, ...places.map((place) => keyPart(cells[place]!))].join('/');
    const [before, rows] = [this.#rows, new Map(result.map((cells) => [keyOf(cells), cells]))];
    [this.#rows, this.#visibility] = [rows, visibility];
    // The primary key is no longer what it was.
    this.isBroken ||= rows.size < result.length;
    if (!before) return;

    const changes: RowChange[] = [];
    for (const [key, cells] of before) if (!rows.has(key)) changes.push({ operation: 'delete', key, cells });
    for (const [key, cells] of rows) {
      const old = before.get(key);
      if (!old || cells.some((cell, index) => cell !== old[index]))
        changes.push({ operation: old ? 'update' : 'insert', key, cells, old });
    }
    if (!changes.length) return;
    // With several transactions it is unknown which made which change, so the last message has all their ids.
    for (const change of txids.length === 1 ? changes : changes.slice(-1)) change.txids = txids;
    this.#log.push({ changes, end: this.#snapshotEnd() });
    this.#logged += changes.length + 1;
    this.offset++;
    while (this.#logged > MOST_KEPT) this.#logged -= this.#log.shift()!.changes.length + 1;
  }

  /** Tells a client which transactions the rows include, also those whose ids a lost feed never gave. */
  #snapshotEnd(): string {
    const { xmin, xmax, running } = this.#visibility!;
    return JSON.stringify({ headers: { control: 'snapshot-end', xmin, xmax, xip_list: running } });
  }

  snapshot(): string[] {
    return [
      ...[...this.#rows!].map(([key, cells]) => this.#message({ operation: 'insert', key, cells })),
      this.#snapshotEnd(),
    ];
  }

  /** Nothing, if the log does not reach back to that offset. */
  since(offset: number, replica: Replica): string[] | undefined {
    const behind = this.offset - offset;
    if (behind < 0 || behind > this.#log.length) return undefined;
    return this.#log.slice(this.#log.length - behind).flatMap((entry) => {
      entry[replica] ??= [...entry.changes.map((change) => this.#message(change, replica)), entry.end];
      return entry[replica];
    });
  }
}
