/** The part of two lists that differs: both begin at `start`, and each ends before its own end. */
export function changedRange<T>(
  before: readonly T[],
  after: readonly T[],
): [start: number, beforeEnd: number, afterEnd: number] {
  let start = 0;
  let beforeEnd = before.length;
  let afterEnd = after.length;
  const shorter = Math.min(beforeEnd, afterEnd);
  while (start < shorter && before[start] === after[start]) start++;
  while (beforeEnd > start && afterEnd > start && before[beforeEnd - 1] === after[afterEnd - 1]) {
    beforeEnd--;
    afterEnd--;
  }
  return [start, beforeEnd, afterEnd];
}

/**
 * For each row of `after`, the index of the row in `before` with its key, or -1. No index is given out twice.
 * A row that is still in its place is not asked for its key.
 */
export function matchKeys<Row>(
  before: readonly Row[],
  after: readonly Row[],
  keyOf = (row: Row): unknown => row,
): number[] {
  const free = new Map<unknown, number[]>();
  for (let index = before.length; index--;) {
    if (index < after.length && before[index] === after[index]) continue;
    const key = keyOf(before[index]!);
    if (!free.get(key)?.push(index)) free.set(key, [index]);
  }
  return after.map((row, index) =>
    index < before.length && before[index] === row ? index : (free.get(keyOf(row))?.pop() ?? -1),
  );
}

/**
 * Given `matchKeys`' result, marks the most rows that can stay where they are (the longest rising run),
 * so that the fewest have to move.
 */
export function rowsThatStay(sources: readonly number[]): Uint8Array {
  const runEnds: number[] = [];
  const previous = new Int32Array(sources.length);
  sources.forEach((source, index) => {
    if (source < 0) return;
    let high = runEnds.length;
    let low = high && sources[runEnds[high - 1]!]! < source ? high : 0;
    while (low < high) {
      const middle = (low + high) >> 1;
      if (sources[runEnds[middle]!]! < source) low = middle + 1;
      else high = middle;
    }
    previous[index] = low ? runEnds[low - 1]! : -1;
    runEnds[low] = index;
  });
  const stays = new Uint8Array(sources.length);
  for (let index = runEnds.at(-1) ?? -1; index >= 0; index = previous[index]!) stays[index] = 1;
  return stays;
}
