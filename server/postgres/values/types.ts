import { setOwn, type JsonObject } from '../../../src/protocol/json.ts';
import type { Cell, Field, Wire } from '../drivers/driver.ts';
import { decodeArray, decodeJson, decodeNumber, inUtc, splitRecord, type Decode } from './literals.ts';

const asText: Decode = (text) => text;
const asFloat: Decode = (text) => (Number.isFinite(Number(text)) ? Number(text) : text);
export const asTimestamp: Decode = (text) => inUtc(text).replace(' ', 'T').replace(/\+00$/, 'Z');

/** By type id. docs/postgres.md has the table. Any other base type stays text. */
const BUILT_IN: [ids: number[], Decode][] = [
  [[16], (text) => text === 't'],
  [[21, 23, 26], Number],
  [[20], decodeNumber],
  [[700, 701], asFloat],
  [[114, 3802], decodeJson],
  [[1114, 1184], asTimestamp],
  [[19, 25, 1042, 1043, 1082, 1700, 2950], asText],
];

const DESCRIBE = `
  select t.typbasetype, case when t.typinput = 'array_in'::regproc then t.typelem else 0 end, t.typdelim,
    (select json_agg(json_build_object('name', attname, 'dataTypeID', atttypid::int8) order by attnum)
      from pg_attribute where attrelid = t.typrelid and attnum > 0 and not attisdropped)
  from pg_type t where t.oid = $1`;

/** It leaves out a cell that is not known, and a field without a name. */
export type DecodeRow = (cells: readonly (Cell | undefined)[]) => JsonObject;

/** Turns Postgres's text into JSON values, so that both drivers and both feeds give the same. */
export class Types {
  readonly #known = new Map(BUILT_IN.flatMap(([ids, decode]) => ids.map((id) => [id, decode] as const)));

  async rowDecoder(fields: readonly Field[], wire: Pick<Wire, 'run'>): Promise<DecodeRow> {
    const decoders: Decode[] = [];
    for (const { dataTypeID } of fields)
      decoders.push(this.#known.get(dataTypeID) ?? (await this.#lookUp(dataTypeID, wire)));
    return (cells) => {
      const row: JsonObject = {};
      fields.forEach(({ name }, index) => {
        const cell = cells[index];
        if (cell !== undefined && name) setOwn(row, name, cell === null ? null : decoders[index]!(cell));
      });
      return row;
    };
  }

  async #lookUp(id: number, wire: Pick<Wire, 'run'>): Promise<Decode> {
    if (this.#known.has(id)) return this.#known.get(id)!;
    const [base, element, delimiter, fields] = (await wire.run(DESCRIBE, [String(id)])).rows[0] ?? [];
    if (fields) {
      // Not kept, since a table's columns can change.
      const decodeRow = await this.rowDecoder(JSON.parse(fields) as Field[], wire);
      return (text) => decodeRow(splitRecord(text));
    }
    const innerId = Number(base) || Number(element);
    const inner = innerId ? await this.#lookUp(innerId, wire) : asText;
    const decode: Decode =
      Number(element) && !Number(base) ? (text) => decodeArray(text, inner, delimiter!) : inner;
    if (!innerId || this.#known.has(innerId)) this.#known.set(id, decode);
    return decode;
  }
}
