import { changedRange } from './list-match.ts';

/**
 * How one list became another. Taking the rows at `removed` out of the first and putting rows in at `added`
 * gives the second. Both are in rising order, and a row that moved or changed is in both.
 */
export interface ListChange {
  removed: number[];
  added: number[];
}

/** Each splice shifts the rest of a list. Beyond this many, one pass over the whole list is quicker. */
export const MOST_SPLICES = 100;

function range(start: number, end: number): number[] {
  const numbers = [];
  for (let number = start; number < end; number++) numbers.push(number);
  return numbers;
}

/** Finds a change by comparing the lists. It covers all from the first difference to the last. */
export function findChange(before: readonly unknown[], after: readonly unknown[]): ListChange {
  const [start, beforeEnd, afterEnd] = changedRange(before, after);
  return { removed: range(start, beforeEnd), added: range(start, afterEnd) };
}

/** Extends a change by one insertion into its result. */
export function noteInsertion({ added }: ListChange, index: number): void {
  let place = added.length;
  for (; place && added[place - 1]! >= index; place--) added[place] = added[place - 1]! + 1;
  added[place] = index;
}

/** Extends a change by one removal from its result. */
export function noteRemoval({ removed, added }: ListChange, index: number): void {
  let addedBefore = added.length;
  while (addedBefore && added[addedBefore - 1]! > index) added[--addedBefore]!--;
  if (added[addedBefore - 1] === index) {
    added.splice(addedBefore - 1, 1);
    return;
  }
  let original = index - addedBefore;
  let place = 0;
  for (; place < removed.length && removed[place]! <= original; place++) original++;
  removed.splice(place, 0, original);
}

/** Makes the change to a list that runs parallel to the first. Use the result, which may be `list` itself. */
export function applyChange<Row>(list: Row[], { removed, added }: ListChange, rows: readonly Row[]): Row[] {
  if (removed.length + added.length <= MOST_SPLICES) {
    removed.forEach((index, count) => list.splice(index - count, 1));
    added.forEach((index, count) => list.splice(index, 0, rows[count]!));
    return list;
  }
  const result: Row[] = [];
  for (let index = 0, gone = 0, come = 0; index < list.length || come < added.length;) {
    if (added[come] === result.length) result.push(rows[come++]!);
    else if (removed[gone] === index++) gone++;
    else result.push(list[index - 1]!);
  }
  return result;
}
