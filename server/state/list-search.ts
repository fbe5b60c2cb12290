import { isObject } from '../../src/protocol/json.ts';
import { DraftNode } from './draft-node.ts';
import { Cursor, shortcutFor, type Predicate } from './row-view.ts';

/** The row in a slot, if it is an object that the handler has no draft of. */
function undrafted(slot: unknown): unknown {
  if (slot instanceof DraftNode) return slot.cachedDraft ? undefined : slot.original;
  return isObject(slot) ? slot : undefined;
}

/** Asks a predicate about each row in turn. It stops once `onMatch` returns true. */
function search(
  cursor: Cursor,
  predicate: Predicate,
  self: unknown,
  holes: 'visit holes' | 'skip holes',
  onMatch: () => boolean,
): boolean {
  const { list } = cursor;
  const { draft, scope } = list;
  const slots = list.slots as unknown[];
  const accepts = self === undefined ? predicate : predicate.bind(self);
  const shortcut = shortcutFor(predicate);
  const view = typeof shortcut === 'function' ? new shortcut(cursor) : undefined;
  scope.searches.push(cursor);
  try {
    for (let index = 0, { length } = slots; index < length; index++) {
      if (slots[index] === undefined && holes === 'skip holes' && !(index in slots)) continue;
      const original = shortcut && undrafted(slots[index]);
      cursor.index = index;
      cursor.original = original;
      if (original === undefined) cursor.slot = list.claim(index);
      const row = original === undefined ? list.held(cursor.slot) : (view ?? original);
      if (accepts(row, index, draft) && onMatch()) return true;
    }
    return false;
  } finally {
    scope.searches.pop();
  }
}

function firstMatch(list: DraftNode, predicate: Predicate, self: unknown): Cursor | undefined {
  const cursor = new Cursor(list);
  return search(cursor, predicate, self, 'visit holes', () => true) ? cursor : undefined;
}

export const find = (list: DraftNode, predicate: Predicate, self?: unknown): unknown =>
  firstMatch(list, predicate, self)?.draftRow();

export const findIndex = (list: DraftNode, predicate: Predicate, self?: unknown): number =>
  firstMatch(list, predicate, self)?.index ?? -1;

/**
 * A row that is in both the list and the result must have one node in both. Making those nodes is put off until
 * a list is next used, which in `shared.rows = shared.rows.filter(…)` is often never.
 */
export function filter(list: DraftNode, predicate: Predicate, self?: unknown): unknown {
  const cursor = new Cursor(list);
  const { scope } = list;
  const slots = list.slots as unknown[];
  // Growing a long list row by row would cost more than the search.
  const kept = new Array<unknown>(slots.length);
  const places = new Int32Array(slots.length);
  let count = 0;
  const shareRows = (): void => {
    scope.shareRows = undefined;
    for (let index = 0; index < count; index++) kept[index] = list.claim(places[index]!);
  };
  scope.shareRows = shareRows;
  search(cursor, predicate, self, 'skip holes', () => {
    places[count] = cursor.index;
    kept[count++] = scope.shareRows === shareRows ? slots[cursor.index] : cursor.claim();
    return false;
  });
  kept.length = count;

  if (!kept.some((slot) => list.childFor(slot, undefined) instanceof DraftNode)) {
    scope.shareRows?.();
    return kept.map((slot) => list.held(slot));
  }
  // A result that holds drafts is a draft too, so that assigning it does not have to unwrap each row.
  const result = new DraftNode(scope, [], 'list', undefined, list.pathTo());
  result.slots = kept;
  result.changed = true;
  return result.draft;
}
