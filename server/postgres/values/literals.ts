import type { Json } from '../../../src/protocol/json.ts';
import type { Cell } from '../drivers/driver.ts';

export type Decode = (text: string) => Json;

/** The digits of a number, without its sign, exponent, point or outer zeros. */
const digitsOf = (text: string): string => text.replace(/e.*|\D/gi, '').replace(/^0+|0+$/g, '');

/** A number where JavaScript holds it exactly as written, and otherwise its text. */
export function decodeNumber(text: string): number | string {
  const number = Number(text);
  if (/^-?\d+$/.test(text)) return Number.isSafeInteger(number) ? number : text;
  return Number.isFinite(number) && digitsOf(String(number)) === digitsOf(text) ? number : text;
}

/** A `timestamptz` as Postgres would write it in UTC. `Date` alone would lose microseconds and far years. */
export function inUtc(text: string): string {
  const match = !text.endsWith('+00') && /^(\d+)(\S{6}) ([\d:]+)(\.\d+)?([+-])([\d:]+)( BC)?$/.exec(text);
  if (!match) return text;
  const [, digits, day, time, fraction = '', sign, offset, era] = match;
  const [hours, minutes = 0, seconds = 0] = offset!.split(':').map(Number);
  const year = era ? 1 - Number(digits) : Number(digits);
  // The calendar repeats every 400 years.
  const standIn = 2000 + (year % 400);
  const offsetMs = Number(`${sign}1000`) * (hours! * 3600 + minutes * 60 + seconds);
  const date = new Date(Date.parse(`${standIn}${day}T${time}Z`) - offsetMs);
  const utcYear = year + date.getUTCFullYear() - standIn;
  const rest = `${date.toISOString().slice(4, 19).replace('T', ' ')}${fraction}+00`;
  return String(utcYear > 0 ? utcYear : 1 - utcYear).padStart(4, '0') + rest + (utcYear > 0 ? '' : ' BC');
}

const MAY_LOSE_DIGITS = /[\d.]{16}|\de[+-]?\d{3}/i;
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.e+-]*/gi;

export function decodeJson(text: string): Json {
  const protect = (token: string): string =>
    token[0] === '"' || typeof decodeNumber(token) === 'number' ? token : `"${token}"`;
  return JSON.parse(MAY_LOSE_DIGITS.test(text) ? text.replace(STRING_OR_NUMBER, protect) : text) as Json;
}

/** Reads `{a,"b c",{NULL}}`. Bounds, as in `[0:1]={…}`, are dropped. */
export function decodeArray(text: string, decode: Decode, delimiter: string): Json {
  const tokens = new RegExp(
    `[{}]|"[^"\\\\]*(?:\\\\.[^"\\\\]*)*"|[^{}"${delimiter === ';' ? ';' : ','}]+`,
    'gs',
  );
  const open: Json[][] = [[]];
  for (const [token] of text.slice(text.indexOf('{')).matchAll(tokens)) {
    const list = open.at(-1)!;
    if (token === '{') list.push(open[open.push([]) - 1]!);
    else if (token === '}') open.pop();
    else if (token[0] === '"') list.push(decode(token.slice(1, -1).replace(/\\(.)/gs, '$1')));
    else list.push(token === 'NULL' ? null : decode(token));
  }
  return open[0]![0]!;
}

/** Reads a row as Postgres writes it: `(1,"a ""b""",)`. */
export function splitRecord(text: string): Cell[] {
  const cells: Cell[] = [];
  for (let start = 1; start < text.length;) {
    let end = start;
    if (text[start] === '"') {
      do end = text.indexOf('"', end + 1) + 1;
      while (text[end] === '"');
      cells.push(text.slice(start + 1, end - 1).replace(/(["\\])\1/g, '$1'));
    } else {
      end = text.indexOf(',', start);
      if (end < 0) end = text.length - 1;
      cells.push(text.slice(start, end) || null);
    }
    start = end + 1;
  }
  return cells;
}
