import { isObject } from '../../src/protocol/json.ts';
import { DraftNode, nodeOf } from './draft-node.ts';
import { onlyCompares } from './only-compares.ts';
import { readOnly } from './prototype-guard.ts';

// Every method of Array works on a draft through its proxy, at the price of several traps for each row.
// The methods here work on the slots directly.

type Predicate = (row: unknown, index: number, list: unknown) => unknown;
type Method = (list: DraftNode, ...parameters: never[]) => unknown;

function slotsToChange(list: DraftNode): unknown[] {
  list.markChanged();
  return list.open<unknown[]>();
}

/** A row that has left the list is still a draft, since the handler may edit it and put it back. */
function removed(list: DraftNode, slot: unknown): unknown {
  return list.childFor(slot, undefined)?.draft ?? list.guarded(slot);
}

function toSlots(list: DraftNode, rows: unknown[]): unknown[] {
  return rows.map((row) => list.toSlot(row));
}

/** Whether a slot holds `row`. A row of the original is found too, whether or not it has a draft. */
function holds(row: unknown): (slot: unknown) => boolean {
  const node = nodeOf(row);
  return (slot) => slot === (node ?? row) || (slot instanceof DraftNode && slot.original === row);
}

function indexOf(list: DraftNode, row: unknown, from = 0): number {
  const slots = list.current as unknown[];
  if (!isObject(row)) return slots.indexOf(row, from);
  const isRow = holds(row);
  const start = from < 0 ? slots.length + from : from;
  return slots.findIndex((slot, index) => index >= start && isRow(slot));
}

/** Calls `onMatch` with the slot of each row that a predicate accepts, until it returns true. */
function search(
  list: DraftNode,
  predicate: Predicate,
  self: unknown,
  onMatch: (slot: unknown, index: number) => boolean,
): void {
  const slots = list.open<unknown[]>();
  const { draft } = list;
  const needsNoDrafts = typeof predicate === 'function' && onlyCompares(predicate);
  for (let index = 0, { length } = slots; index < length; index++) {
    const before = slots[index];
    // A row that has a draft is always passed as that draft, so that `row === found` holds.
    if (needsNoDrafts && !(before instanceof DraftNode)) {
      const matches = predicate(before, index, draft);
      // If the predicate itself drafted the row, as `row === rows[0]` does, it is asked again below.
      if (slots[index] === before) {
        if (!matches) continue;
        slots[index] = list.childFor(before, index) ?? before;
        if (onMatch(slots[index], index)) return;
        continue;
      }
    }
    const row = list.read(slots[index], index);
    const slot = slots[index];
    if (predicate.call(self, row, index, draft) && onMatch(slot, index)) return;
  }
}

function findIndex(list: DraftNode, predicate: Predicate, self?: unknown): number {
  let found = -1;
  search(list, predicate, self, (_, index) => {
    found = index;
    return true;
  });
  return found;
}

function find(list: DraftNode, predicate: Predicate, self?: unknown): unknown {
  let found: unknown;
  search(list, predicate, self, (slot) => {
    found = slot;
    return true;
  });
  return found instanceof DraftNode ? found.draft : list.guarded(found);
}

/** A result that holds drafts is a draft too, so that assigning it does not have to unwrap each row. */
function filter(list: DraftNode, predicate: Predicate, self?: unknown): unknown {
  const slots = list.open<unknown[]>();
  const kept: unknown[] = [];
  // Like the built-in, this skips the holes that `delete rows[index]` leaves.
  const accepts: Predicate = slots.includes(undefined)
    ? (row, index, draft) => index in slots && predicate.call(self, row, index, draft)
    : predicate;
  search(list, accepts, self, (slot) => {
    kept.push(slot);
    return false;
  });
  if (!kept.some((slot) => slot instanceof DraftNode)) return kept;
  const result = new DraftNode(list.scope, [], 'list', undefined, list.pathTo());
  result.slots = kept;
  result.changed = true;
  return result.draft;
}

const METHODS: Record<string, Method> = {
  find,
  findIndex,
  filter,
  indexOf,
  includes: (list, row: unknown, from?: number) =>
    isObject(row) ? indexOf(list, row, from) >= 0 : (list.current as unknown[]).includes(row, from),
  push: (list, ...rows: unknown[]) => slotsToChange(list).push(...toSlots(list, rows)),
  unshift: (list, ...rows: unknown[]) => slotsToChange(list).unshift(...toSlots(list, rows)),
  pop: (list) => removed(list, slotsToChange(list).pop()),
  shift: (list) => removed(list, slotsToChange(list).shift()),
  splice(list, ...parameters: unknown[]) {
    const range = parameters.slice(0, 2) as [number, number];
    const rows = toSlots(list, parameters.slice(2));
    return slotsToChange(list)
      .splice(...range, ...rows)
      .map((slot) => removed(list, slot));
  },
  reverse(list) {
    slotsToChange(list).reverse();
    return list.draft;
  },
};

export const LIST_METHODS = new Map<PropertyKey, unknown>();
for (const [name, method] of Object.entries(METHODS)) {
  const builtIn = Reflect.get(Array.prototype, name) as (...parameters: never[]) => unknown;
  const onDraft = function (this: unknown, ...parameters: never[]): unknown {
    const list = nodeOf(this);
    return list?.kind === 'list' ? method(list, ...parameters) : builtIn.apply(this, parameters);
  };
  LIST_METHODS.set(name, readOnly(onDraft));
}
