export const median = (values) => values.toSorted((a, b) => a - b)[values.length >> 1];

const round = (value) =>
  typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(3)) : value;

/** Prints `{ row: { column: value } }`. */
export function table(title, rows) {
  console.log(`\n${title}`);
  const rounded = (row) =>
    Object.fromEntries(Object.entries(row).map(([column, value]) => [column, round(value)]));
  console.table(Object.fromEntries(Object.entries(rows).map(([name, row]) => [name, rounded(row)])));
}

const COMPARE = {
  '<=': (a, b) => a <= b,
  '<': (a, b) => a < b,
  '>=': (a, b) => a >= b,
  '=': (a, b) => a === b,
};

export function target(what, value, comparison, goal) {
  console.log(
    `${COMPARE[comparison](value, goal) ? 'met   ' : 'MISSED'} ${what}: ${round(value)} (target ${comparison} ${goal})`,
  );
}
