import { applyChange, type ListChange } from '../protocol/list-change.ts';
import { matchKeys, rowsThatStay } from '../protocol/list-match.ts';
import { isWatching } from '../state/watcher.ts';
import type { Block, Blueprint } from './block.ts';
import { Scope } from './scope.ts';
import { Slot } from './slot.ts';
import type { Context } from './types.ts';

/** The rows that one `:each` shows. A change costs only as much as the rows that it names. */
export class Rows {
  keys: unknown[] = [];
  #blocks: Block[] = [];
  readonly #slot: Slot;
  /** For the rows of an object: its keys, which stand in for the positions. */
  #names: string[] | undefined;
  /** One new row changes the index of all that follow, so indices are kept up only once an expression watches one. */
  #isIndexWatched = false;
  #areIndicesStale = false;

  constructor(
    anchor: Node,
    private readonly context: Context,
    private readonly blueprint: Blueprint,
    private readonly itemName: string,
    private readonly indexName: string,
  ) {
    this.#slot = new Slot(anchor, context, () => this.#blocks, blueprint);
  }

  /** The names that a row's expressions see. */
  scopeFor(item: unknown, index: unknown, beforeRead?: Scope['beforeRead']): Scope {
    const scope = new Scope(this.context.scope, beforeRead);
    scope.names[this.itemName] = item;
    scope.names[this.indexName] = index;
    return scope;
  }

  /** `items` and `keys` are those of the added rows. A removed row with the same key is used again. */
  change(change: ListChange, items: unknown[], keys: unknown[], names?: string[]): void {
    this.#slot.update(() => {
      const blocks = this.#place(change, items, keys, names);
      this.#blocks = applyChange(this.#blocks, change, blocks);
      this.keys = applyChange(this.keys, change, keys);
    });
    this.#names = names;
    this.#areIndicesStale = true;
    if (this.#isIndexWatched) this.#renumber();
  }

  /** Gives each row its item, which may be another one with the same key. */
  setItems(items: unknown[]): void {
    this.#blocks.forEach(({ scope }, position) => scope.declare(this.itemName, items[position]));
  }

  #place(change: ListChange, items: unknown[], keys: unknown[], names?: string[]): Block[] {
    const { removed, added } = change;
    const old = removed.map((position) => this.#blocks[position]!);
    const oldKeys = removed.map((position) => this.keys[position]);
    const sources = matchKeys(oldKeys, keys);
    // A row can stay only if it has as many untouched rows before it as it had.
    const stays = rowsThatStay(
      sources.map((source, offset) =>
        source >= 0 && removed[source]! - source === added[offset]! - offset ? source : -1,
      ),
    );

    const kept = new Uint8Array(old.length);
    for (const source of sources) if (source >= 0) kept[source] = 1;
    old.forEach((block, source) => {
      if (!kept[source]) this.#slot.remove(block, oldKeys[source]);
    });

    const followers = this.#followers(change, (offset) =>
      stays[offset] ? old[sources[offset]!] : undefined,
    );
    return sources.map((source, offset) => {
      if (source < 0) {
        const position = added[offset]!;
        const scope = this.scopeFor(items[offset], names?.[position] ?? position, this.#beforeRead);
        return this.#slot.add(this.blueprint, scope, keys[offset], followers[offset]);
      }
      const block = old[source]!;
      if (!stays[offset]) this.#slot.move(block, followers[offset]);
      block.scope.declare(this.itemName, items[offset]);
      return block;
    });
  }

  /** For each added row, the first row after it that is in its place already. */
  #followers(
    { removed, added }: ListChange,
    staying: (offset: number) => Block | undefined,
  ): (Block | undefined)[] {
    const followers = new Array<Block | undefined>(added.length);
    let removedBefore = removed.length;
    for (let offset = added.length - 1; offset >= 0; offset--) {
      if (added[offset + 1] === added[offset]! + 1) {
        followers[offset] = staying(offset + 1) ?? followers[offset + 1];
        continue;
      }
      // The next row is an untouched one, which still has its old position.
      const untouchedBefore = added[offset]! - offset;
      while (removedBefore && removed[removedBefore - 1]! >= untouchedBefore + removedBefore) removedBefore--;
      followers[offset] = this.#blocks[untouchedBefore + removedBefore];
    }
    return followers;
  }

  readonly #beforeRead = (name: string): void => {
    if (name !== this.indexName) return;
    if (this.#areIndicesStale) this.#renumber();
    this.#isIndexWatched ||= isWatching();
  };

  #renumber(): void {
    this.#areIndicesStale = false;
    this.#blocks.forEach(({ scope }, position) =>
      scope.declare(this.indexName, this.#names?.[position] ?? position),
    );
  }
}
