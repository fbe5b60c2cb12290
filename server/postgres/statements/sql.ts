import { reject } from '../../common/failure.ts';
import type { Cell } from '../drivers/driver.ts';
import { encode } from '../values/encode.ts';

/** A statement, or part of one, with its values kept apart from its text. Make one with `sql`. */
export class Sql {
  /** @internal There is one more piece than there are values. */
  constructor(
    /** @internal */ readonly pieces: readonly string[],
    /** @internal */ readonly values: readonly Cell[],
  ) {}

  get text(): string {
    return this.pieces.reduce((text, piece, index) => `${text}$${index}${piece}`);
  }
}

function compose(strings: readonly string[], items: readonly unknown[]): Sql {
  const pieces = [strings[0]!];
  const values: Cell[] = [];
  items.forEach((item, index) => {
    const part = item instanceof Sql ? item : new Sql(['', ''], [encode(item)]);
    pieces[pieces.length - 1] += part.pieces[0]!;
    part.values.forEach((value, position) => {
      values.push(value);
      pieces.push(part.pieces[position + 1]!);
    });
    pieces[pieces.length - 1] += strings[index + 1]!;
  });
  return new Sql(pieces, values);
}

/** For text that is ours or the catalog's, never a user's. */
export const raw = (text: string): Sql => new Sql([text], []);

export const quoteName = (name: string): string => `"${name.replaceAll('"', '""')}"`;

/** For a statement that takes no parameters, such as `set` or `create`. It reads the same under any setting. */
export const quoteLiteral = (text: string): string =>
  `${text.includes('\\') ? 'E' : ''}'${text.replace(/['\\]/g, '$&$&')}'`;

export const joined = (parts: readonly unknown[], separator = ', '): Sql =>
  compose(['', ...parts.map((_, index) => (index < parts.length - 1 ? separator : ''))], parts);

/** Each `${value}` becomes a parameter. One that is itself sql`…` becomes part of the statement. */
export function sql(strings: TemplateStringsArray, ...items: unknown[]): Sql {
  if (!Array.isArray(strings?.raw))
    throw new TypeError('sql is a template tag. Write sql`select …`, without brackets.');
  // A backslash that JavaScript cannot read, as in '\1', leaves only the raw text.
  return compose(
    strings.map((piece, index) => piece ?? strings.raw[index]),
    items,
  );
}

/** Names a column, as for sorting. Any name but the allowed ones rejects the event that asked for it. */
sql.column = (name: unknown, allowed: readonly string[]): Sql => {
  if (!Array.isArray(allowed))
    throw new TypeError(`Give sql.column the allowed names: sql.column(name, ['name', 'city']).`);
  if (typeof name !== 'string' || !allowed.includes(name))
    reject(`The column must be one of: ${allowed.join(', ')}.`);
  return raw(name.split('.').map(quoteName).join('.'));
};

/** Passes a value as JSON. Objects are passed so anyway, but a list would be a Postgres array. */
sql.json = (value: unknown): Sql => sql`${JSON.stringify(value)}`;

export function checkSql(given: unknown): Sql {
  if (given instanceof Sql) return given;
  throw new TypeError('Write the statement as sql`…`, so that its values are sent as parameters.');
}
