import { isObject } from '../../src/protocol/json.ts';
import type { DraftNode, Fields } from './draft-node.ts';
import { readsOf, type Path } from './predicate-reads.ts';

export type Predicate = (row: unknown, index: number, list: unknown) => unknown;

/** Where a search is in its list. */
export class Cursor {
  readonly list: DraftNode;
  index = 0;
  /** The row at `index` while it needs no draft. */
  original: unknown;
  /** The row's slot once it is drafted. The predicate may then move the row, and this still finds it. */
  slot: unknown;

  constructor(list: DraftNode) {
    this.list = list;
    list.open();
  }

  /** Gives the row its node, and returns its slot. */
  claim(): unknown {
    if (this.original !== undefined) this.slot = this.list.claim(this.index);
    this.original = undefined;
    return this.slot;
  }

  draftRow(): unknown {
    return this.list.held(this.claim());
  }
}

const CURSOR = Symbol('cursor');

interface RowView {
  [CURSOR]: Cursor;
}

function follow(row: unknown, path: Path): unknown {
  let value = row;
  for (let depth = 0; depth < path.length; depth++) value = (value as Fields)[path[depth]!];
  return value;
}

/**
 * A class with a getter for each path. One instance stands for every row in turn. It gives primitives from the
 * original and objects from the row's draft, so the predicate never holds a part of the original.
 */
function viewClass(paths: Path[], depth = 0): new (cursor: Cursor) => RowView {
  class View {
    declare [CURSOR]: Cursor;

    constructor(cursor: Cursor) {
      this[CURSOR] = cursor;
    }
  }
  for (const key of new Set(paths.map((path) => path[depth]!))) {
    const below = paths.filter((path) => path[depth] === key);
    const path = below[0]!.slice(0, depth + 1);
    const Inner = below.every(({ length }) => length > path.length) && viewClass(below, path.length);
    function get(this: RowView): unknown {
      const cursor = this[CURSOR];
      if (cursor.original !== undefined) {
        const value = follow(cursor.original, path);
        if (!isObject(value) && typeof value !== 'function') return value;
        if (Inner) return new Inner(cursor);
      }
      return follow(cursor.draftRow(), path);
    }
    Object.defineProperty(View.prototype, key, { get });
  }
  return View;
}

/** What a predicate can be given for a row that has no draft. */
type Shortcut = ReturnType<typeof viewClass> | 'identity' | undefined;

/** A handler makes its predicates anew at each call, so they are known by their source. */
const shortcuts = new Map<string, Shortcut>();
const MAX_SHORTCUTS = 2_000;

export function shortcutFor(predicate: Predicate): Shortcut {
  if (typeof predicate !== 'function') return undefined;
  const source = Function.prototype.toString.call(predicate);
  if (!shortcuts.has(source)) {
    if (shortcuts.size >= MAX_SHORTCUTS) shortcuts.clear();
    const reads = readsOf(source);
    shortcuts.set(source, Array.isArray(reads) ? viewClass(reads) : reads);
  }
  return shortcuts.get(source);
}
