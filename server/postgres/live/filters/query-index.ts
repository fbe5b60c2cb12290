import type { Signal } from '../../feeds/feed.ts';
import { equalitiesOf, mayMeet, type RowFilter } from './filter.ts';

/** The queries that read one table. */
class Readers<Query> {
  readonly filters = new Map<Query, RowFilter | undefined>();
  readonly unfiltered = new Set<Query>();
  readonly byColumn = new Map<string, Map<string | null, Set<Query>>>();

  add(query: Query, filter: RowFilter | undefined): void {
    this.filters.set(query, filter);
    if (!filter) return void this.unfiltered.add(query);
    for (const { column, keys } of equalitiesOf(filter)) {
      const byKey = this.byColumn.get(column) ?? new Map<string | null, Set<Query>>();
      this.byColumn.set(column, byKey);
      for (const key of keys) byKey.set(key, (byKey.get(key) ?? new Set<Query>()).add(query));
    }
  }

  remove(query: Query): void {
    const filter = this.filters.get(query);
    this.filters.delete(query);
    this.unfiltered.delete(query);
    for (const { column, keys } of filter ? equalitiesOf(filter) : []) {
      const byKey = this.byColumn.get(column);
      for (const key of keys) if (byKey?.get(key)?.delete(query) && !byKey.get(key)!.size) byKey.delete(key);
      if (!byKey?.size) this.byColumn.delete(column);
    }
  }

  affectedBy({ rows }: Signal): Iterable<Query> {
    if (!rows) return this.filters.keys();
    const affected = new Set(this.unfiltered);
    // A row that meets a filter meets at least one of its equalities.
    for (const row of rows) {
      for (const [column, byKey] of this.byColumn) {
        const key = row.get(column);
        for (const queries of key === undefined ? byKey.values() : [byKey.get(key) ?? []]) {
          for (const query of queries) if (mayMeet(row, this.filters.get(query)!)) affected.add(query);
        }
      }
    }
    return affected;
  }
}

/** Finds the queries that a write can affect, without looking at the others. */
export class QueryIndex<Query> {
  readonly #tables = new Map<number, Readers<Query>>();

  /** A table without a filter counts whole. */
  set(query: Query, tables: Iterable<number>, filters?: Map<number, RowFilter | undefined>): void {
    this.remove(query);
    for (const table of tables) {
      if (!this.#tables.has(table)) this.#tables.set(table, new Readers());
      this.#tables.get(table)!.add(query, filters?.get(table));
    }
  }

  remove(query: Query): void {
    for (const [table, readers] of this.#tables) {
      readers.remove(query);
      if (!readers.filters.size) this.#tables.delete(table);
    }
  }

  get tables(): number[] {
    return [...this.#tables.keys()];
  }

  readersOf(table: number): Query[] {
    return [...(this.#tables.get(table)?.filters.keys() ?? [])];
  }

  /** The columns for which queries ask for at least this many values, with the most varied first. */
  columnsOf(table: number, leastValues = 0): string[] {
    return [...(this.#tables.get(table)?.byColumn ?? [])]
      .filter(([, byKey]) => byKey.size >= leastValues)
      .sort(([, a], [, b]) => b.size - a.size)
      .map(([column]) => column);
  }

  affectedBy(signal: Signal): Iterable<Query> {
    return this.#tables.get(signal.table)?.affectedBy(signal) ?? [];
  }
}
