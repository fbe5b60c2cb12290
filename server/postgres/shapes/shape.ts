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
  /** The messages of the last refreshes, as JSON text. */
  readonly #log: string[][] = [];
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
          this.isBroken ||= now !== (types ??= now);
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
          not_null: notNull || undefined,
          pk_index: place < 0 ? undefined : place,
        },
      ];
    };
    const text = JSON.stringify(Object.fromEntries(this.columns.map(describe)));
    return text.replace(/[^ -~]/g, (sign) => `\\u${sign.charCodeAt(0).toString(16).padStart(4, '0')}`);
  }

  #message(operation: string, key: string, cells: Cell[], txids?: number[]): string {
    const { schema, table, key: keyColumns } = this.table;
    const entries = this.columns.map(({ name }, index) => [name, cells[index]] as const);
    const value = Object.fromEntries(
      operation === 'delete' ? entries.filter(([name]) => keyColumns.includes(name)) : entries,
    );
    return JSON.stringify({ key, value, headers: { operation, relation: [schema, table], txids } });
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
    if (!before) return;

    // The ids go on the last message only. A client applies all up to `up-to-date` together.
    const changes: [operation: string, key: string, cells: Cell[]][] = [];
    for (const [key, cells] of before) if (!rows.has(key)) changes.push(['delete', key, cells]);
    for (const [key, cells] of rows) {
      const old = before.get(key);
      if (!old || cells.some((cell, index) => cell !== old[index]))
        changes.push([old ? 'update' : 'insert', key, cells]);
    }
    if (!changes.length) return;
    const messages = changes.map((change, index) =>
      this.#message(...change, txids.length === 1 || index === changes.length - 1 ? txids : undefined),
    );
    this.#logged += this.#log[this.#log.push([...messages, this.#snapshotEnd()]) - 1]!.length;
    this.offset++;
    while (this.#logged > MOST_KEPT) this.#logged -= this.#log.shift()!.length;
  }

  /** Tells a client which transactions the rows include, also those whose ids a lost feed never gave. */
  #snapshotEnd(): string {
    const { xmin, xmax, running } = this.#visibility!;
    return JSON.stringify({ headers: { control: 'snapshot-end', xmin, xmax, xip_list: running } });
  }

  snapshot(): string[] {
    return [
      ...[...this.#rows!].map(([key, cells]) => this.#message('insert', key, cells)),
      this.#snapshotEnd(),
    ];
  }

  /** Nothing, if the log does not reach back to that offset. */
  since(offset: number): string[] | undefined {
    const behind = this.offset - offset;
    return behind >= 0 && behind <= this.#log.length
      ? this.#log.slice(this.#log.length - behind).flat()
      : undefined;
  }
}
