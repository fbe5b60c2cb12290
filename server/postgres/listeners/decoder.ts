import { getOwn, jsonEqual, setOwn, type JsonObject } from '../../../src/protocol/json.ts';
import type { TableInfo } from '../statements/catalog.ts';
import type { Layout, RawChange } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import type { DecodeRow } from '../values/types.ts';
import type { Change } from './filter.ts';

function differences(old: JsonObject, record: JsonObject): Change['changes'] {
  const changes = {};
  for (const name of Object.keys(record)) {
    const before = getOwn(old, name);
    if (before !== undefined && !jsonEqual(before, record[name]))
      setOwn(changes, name, { old: before, new: record[name] });
  }
  return changes;
}

/** Turns a feed's text into the changes of some tables, with the values that a query would give. */
export class ChangeDecoder {
  readonly #decoders = new WeakMap<Layout, DecodeRow | null>();

  constructor(
    private readonly sessions: Sessions,
    private readonly tables: TableInfo[],
  ) {}

  async #learn(layout: Layout): Promise<DecodeRow | null> {
    const { sessions } = this;
    const isWanted = this.tables.some(
      ({ id, schema, table }) => id === layout.id || (schema === layout.schema && table === layout.table),
    );
    const decode = isWanted
      ? await sessions.types.rowDecoder(layout.fields, {
          run: (...query) => sessions.use(({ wire }) => wire.run(...query)),
        })
      : null;
    this.#decoders.set(layout, decode);
    return decode;
  }

  async decode(raws: RawChange[]): Promise<Change[]> {
    const changes: Change[] = [];
    for (const raw of raws) {
      const { id, type, layout, txid, time } = raw;
      let decode = this.#decoders.get(layout);
      if (decode === undefined) decode = await this.#learn(layout);
      if (!decode) continue;
      const record = raw.record ? decode(raw.record) : null;
      const old = raw.old ? decode(raw.old) : null;
      changes.push({
        id,
        type,
        schema: layout.schema,
        table: layout.table,
        record,
        old,
        changes: record && old ? differences(old, record) : {},
        txid,
        time,
      });
    }
    return changes;
  }
}
