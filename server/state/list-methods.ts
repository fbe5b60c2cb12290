import { isObject } from '../../src/protocol/json.ts';
import { DraftNode, nodeOf } from './draft-node.ts';
import { filter, find, findIndex } from './list-search.ts';
import { readOnly } from './prototype-guard.ts';

// Every method of Array works on a draft through its proxy, at the price of several traps for each row.
// The methods here work on the slots directly.

type Method = (list: DraftNode, ...parameters: never[]) => unknown;

function slotsToChange(list: DraftNode): unknown[] {
  list.markChanged();
  return list.open<unknown[]>();
}

/** A row that has left the list is still a draft, since the handler may edit it and put it back. */
function removed(list: DraftNode, slot: unknown): unknown {
  return list.held(list.childFor(slot, undefined));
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
