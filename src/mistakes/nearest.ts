/** How many letters must be added, dropped, replaced or swapped with their neighbour to turn `a` into `b`. */
function distance(a: string, b: string): number {
  const rows = [Array.from({ length: b.length + 1 }, (_, j) => j)];
  for (let i = 1; i <= a.length; i++) {
    const above = rows[i - 1]!;
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const isSwap = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const replaced = above[j - 1]! + (a[i - 1] === b[j - 1] ? 0 : 1);
      row[j] = Math.min(
        above[j]! + 1,
        row[j - 1]! + 1,
        replaced,
        isSwap ? rows[i - 2]![j - 2]! + 1 : Infinity,
      );
    }
    rows.push(row);
  }
  return rows[a.length]![b.length]!;
}

const simplified = (name: string): string => name.toLowerCase().replace(/[-_]/g, '');

/** The candidate that `name` is most likely a misspelling of, if any. Case, dashes and underscores do not count. */
export function nearest(
  name: string,
  candidates: Iterable<string>,
  mostEdits = Math.min(2, Math.floor(name.length / 3)),
): string | undefined {
  let best: string | undefined;
  let bestDistance = mostEdits + 1;
  for (const candidate of candidates) {
    const edits = distance(simplified(name), simplified(candidate));
    if (edits >= bestDistance) continue;
    best = candidate;
    bestDistance = edits;
  }
  return best;
}

export const isAnagram = (a: string, b: string): boolean => [...a].sort().join() === [...b].sort().join();
