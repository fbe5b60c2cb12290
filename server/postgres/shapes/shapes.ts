import { jsonEqual } from '../../../src/protocol/json.ts';
import { Refusal } from '../../common/failure.ts';
import { checkColumns, checkKey, describeTable } from '../statements/catalog.ts';
import type { LiveQueries } from '../live/live-queries.ts';
import type { Sessions } from '../statements/session.ts';
import { checkSql, joined, quoteName, raw, sql, type Sql } from '../statements/sql.ts';
import { Shape } from './shape.ts';

const IDLE_MS = 60_000;
const MOST_SHAPES = 1_000;

export interface ShapeDefinition {
  table: string;
  /** A condition, as in sql`owner = ${user}`. */
  where?: Sql;
  /** The default is all. The primary key is always included. */
  columns?: string[];
}

interface Entry {
  shape: Promise<Shape>;
  users: number;
  expiry?: NodeJS.Timeout;
}

/** The shapes that clients have asked for lately. Equal definitions share one. */
export class Shapes {
  isClosed = false;
  readonly #entries = new Map<string, Entry>();

  constructor(
    private readonly sessions: Sessions,
    private readonly live: LiveQueries,
  ) {}

  async #open({ table: name, where, columns: wanted }: ShapeDefinition): Promise<Shape> {
    const table = await describeTable(this.sessions, name);
    checkKey(table);
    checkColumns(table, wanted ?? []);
    const columns = table.columns.filter(
      (column) => !wanted || wanted.includes(column.name) || table.key.includes(column.name),
    );
    const list = (names: string[]): Sql => joined(names.map((column) => raw(quoteName(column))));
    // With `*`, the result shows when a column has been added.
    const selected = wanted ? list(columns.map((column) => column.name)) : sql`*`;
    const statement = sql`select ${selected} from ${raw(table.name)} where (${where ?? sql`true`}\n) order by ${list(table.key)}`;
    return new Shape(this.live, statement, table, columns);
  }

  #drop(key: string, entry: Entry): void {
    clearTimeout(entry.expiry);
    if (this.#entries.get(key) === entry) this.#entries.delete(key);
    entry.shape.then(
      ({ following }) => following.stop(),
      () => undefined,
    );
  }

  /** Keeps the shape for as long as `work` runs, and a while after. A client that is new gets the table's columns of today. */
  async use<T>(definition: ShapeDefinition, isNew: boolean, work: (shape: Shape) => Promise<T>): Promise<T> {
    const { table, where, columns } = definition;
    const key = JSON.stringify([table, where === undefined || checkSql(where).text, where?.values, columns]);
    const known = isNew && this.#entries.get(key);
    if (known) {
      const [shape, current] = await Promise.all([known.shape, describeTable(this.sessions, table)]);
      if (!jsonEqual(shape.table, current)) {
        this.#drop(key, known);
        shape.end();
      }
    }
    if (!this.#entries.has(key) && this.#entries.size >= MOST_SHAPES) {
      const unused = [...this.#entries].find(([, { users }]) => !users);
      if (!unused)
        throw new Refusal('busy', 'The server has as many shapes as it can hold. Try again shortly.');
      this.#drop(...unused);
    }
    const entry = this.#entries.get(key) ?? { shape: this.#open(definition), users: 0 };
    this.#entries.set(key, entry);
    entry.users++;
    clearTimeout(entry.expiry);
    let shape: Shape | undefined;
    try {
      return await work((shape = await entry.shape));
    } finally {
      if (!shape || shape.isBroken) this.#drop(key, entry);
      if (!--entry.users) entry.expiry = setTimeout(() => this.#drop(key, entry), IDLE_MS).unref();
    }
  }

  close(): void {
    this.isClosed = true;
    for (const { shape } of this.#entries.values())
      shape.then(
        (open) => open.end(),
        () => undefined,
      );
  }
}
