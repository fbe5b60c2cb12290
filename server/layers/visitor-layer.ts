import { isRecord, jsonEqual, setOwn, type JsonObject } from '../../src/protocol/json.ts';
import type { ReadContext, Unchecked } from '../channel.ts';
import { reject } from '../core/failure.ts';
import type { Layer } from '../core/parts.ts';
import type { Kept } from '../core/room.ts';
import { toJsonObject } from '../state/snapshot.ts';
import type { Visitor } from '../core/visitor.ts';
import type { Presence, Seat } from './presence.ts';
import type { Following, Reading, Source } from './source.ts';

interface Wishes {
  /** What they were worked out from. `shared` is there only if it was read. */
  from: { channel: object; shared?: Kept; state: Kept; locals: Unchecked };
  sources: Map<string, Source>;
  fields: JsonObject | undefined;
}

function checkSources(given: unknown): Map<string, Source> {
  const example = 'as in queries: () => ({ people: db.live(sql`…`) })';
  if (!isRecord(given) || given instanceof Promise) {
    throw new TypeError(`queries must return an object and cannot be async, ${example}.`);
  }
  const entries = Object.entries(given).filter(([, source]) => source);
  const [wrong] = entries.find(([, source]) => !(source as Partial<Source>).follow) ?? [];
  if (wrong)
    throw new TypeError(`queries.${wrong} is not a live query. Use db.live or db.liveOne, ${example}.`);
  return new Map(entries as [string, Source][]);
}

/** One visitor's live queries and place in the presence list. */
export class VisitorLayer implements Layer {
  #wishes: Wishes | undefined;
  #granted: Wishes | undefined;
  #followed = new Map<string, { key: string; following: Following }>();
  #seat: Seat | undefined;
  #values: JsonObject | undefined;
  #trouble: Reading['trouble'];

  constructor(
    private readonly visitor: Visitor,
    private readonly presence: Presence,
  ) {}

  ask(shared: Kept, state: Kept, locals: Unchecked): void {
    const { channel, topic, match } = this.visitor.room;
    const last = this.#wishes?.from;
    if (
      last?.channel === channel &&
      last.state === state &&
      last.locals === locals &&
      (last.shared ?? shared) === shared
    )
      return;
    const from: Wishes['from'] = { channel, state, locals };
    const context: ReadContext<Unchecked, Unchecked, Unchecked> = {
      topic,
      match,
      params: this.visitor.params,
      state: state.value,
      locals,
      reject,
      get shared() {
        return (from.shared = shared).value;
      },
    };
    const sources = checkSources(channel.queries ? channel.queries(context) : {});
    const fields: unknown = channel.presence?.(context);
    this.#wishes = { from, sources, fields: fields ? toJsonObject(fields, 'presence') : undefined };
  }

  readonly #changed = (): void => {
    this.#values = undefined;
    this.visitor.room.hub.publisher.mark(this.visitor);
  };

  #grant(wishes: Wishes): void {
    const before = this.#followed;
    this.#followed = new Map();
    for (const [name, source] of wishes.sources) {
      const known = before.get(name);
      if (known?.key === source.key) before.delete(name);
      else this.#values = undefined;
      this.#followed.set(
        name,
        known?.key === source.key
          ? known
          : { key: source.key, following: source.follow(() => this.#changed()) },
      );
    }
    // After the new ones have started, so that a query which only changed its name keeps its result.
    for (const { following } of before.values()) following.stop();
    if (before.size) this.#values = undefined;

    const { room, link } = this.visitor;
    if (room.channel.presence) {
      this.#seat ??= this.presence.seat(room.topic, this.#changed);
      if (!link?.connection.transport.passing) this.#seat.show(wishes.fields);
    }
    this.#granted = wishes;
  }

  read(): JsonObject | undefined {
    if (this.#granted !== this.#wishes) this.#grant(this.#wishes!);
    if (this.#values) return this.#values;
    const values: JsonObject = {};
    let trouble: Reading['trouble'];
    for (const [name, { following }] of this.#followed) {
      const { reading } = following;
      if (reading.loading) return undefined;
      if (reading.value !== undefined) setOwn(values, name, reading.value);
      trouble ??= reading.trouble;
    }
    if (this.#seat) values.presence = this.#seat.list();
    if (!jsonEqual(trouble, this.#trouble)) this.visitor.announce((this.#trouble = trouble));
    return (this.#values = values);
  }

  catchUp(): Promise<unknown> {
    return Promise.all([...(this.#wishes?.sources.values() ?? [])].map((source) => source.catchUp()));
  }

  pause(): void {
    for (const { following } of this.#followed.values()) following.stop();
    this.#followed.clear();
    this.#seat?.leave();
    this.#granted = this.#seat = this.#values = this.#trouble = undefined;
  }
}
