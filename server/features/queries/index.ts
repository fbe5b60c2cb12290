import { isRecord, jsonEqual, setOwn, type JsonObject } from '../../../src/protocol/json.ts';
import { notAsync } from '../../common/failure.ts';
import type { Plugin, ViewData, Viewer, ViewPart } from '../../core/plugin.ts';
import type { WriteWindow } from '../../core/write-window.ts';
import { Derived } from '../derived.ts';
import type { Follower, Following, LiveSource, Reading } from './source.ts';

type Sources = Map<string, LiveSource>;

function checkSources(given: unknown): Sources {
  const example = 'as in queries: () => ({ people: db.live(sql`…`) })';
  if (!isRecord(given)) throw new TypeError(`queries must return an object, ${example}.`);
  const entries = Object.entries(given).filter(([, source]) => source);
  const [wrong] = entries.find(([, source]) => !(source as Partial<LiveSource>).follow) ?? [];
  if (wrong)
    throw new TypeError(`queries.${wrong} is not a live query. Use db.live or db.liveOne, ${example}.`);
  return new Map(entries as [string, LiveSource][]);
}

/** One visitor's live queries. */
class VisitorQueries implements ViewPart, Follower {
  readonly #derived: Derived<Sources>;
  #wanted: Sources = new Map();
  /** What `#followed` was made from. */
  #started: Sources | undefined;
  #followed = new Map<string, { key: string; following: Following }>();
  #values: JsonObject | undefined;
  #trouble: Reading['trouble'];

  constructor(private readonly viewer: Viewer) {
    this.#derived = new Derived(viewer, (channel, context) =>
      checkSources(notAsync('queries', channel.queries!(context))),
    );
  }

  prepare(data: ViewData): void {
    this.#wanted = this.#derived.from(data);
  }

  #start(sources: Sources): void {
    const former = this.#followed;
    this.#followed = new Map();
    for (const [name, source] of sources) {
      const known = former.get(name);
      if (known?.key === source.key) {
        former.delete(name);
        this.#followed.set(name, known);
      } else {
        this.#values = undefined;
        this.#followed.set(name, { key: source.key, following: source.follow(this) });
      }
    }
    // After the new ones have started, so that a query which only changed its name keeps its result.
    for (const { following } of former.values()) following.stop();
    if (former.size) this.#values = undefined;
    this.#started = sources;
  }

  onChange(): void {
    this.#values = undefined;
    this.viewer.markStale();
  }

  read(): JsonObject | undefined {
    if (this.#started !== this.#wanted) this.#start(this.#wanted);
    if (this.#values) return this.#values;
    const values: JsonObject = {};
    let trouble: Reading['trouble'];
    for (const [name, { following }] of this.#followed) {
      const { reading } = following;
      if (!reading) return undefined;
      if (reading.value !== undefined) setOwn(values, name, reading.value);
      trouble ??= reading.trouble;
    }
    if (!jsonEqual(trouble, this.#trouble)) this.viewer.announce(trouble);
    this.#trouble = trouble;
    return (this.#values = values);
  }

  preview(): JsonObject | undefined {
    const isFollowed = ([name, { key }]: [string, LiveSource]): boolean =>
      this.#followed.get(name)?.key === key;
    const isUnchanged = this.#wanted.size === this.#followed.size && [...this.#wanted].every(isFollowed);
    return isUnchanged ? this.read() : undefined;
  }

  toViewArguments(values: JsonObject): object {
    return { queries: { ...values } };
  }

  catchUp(writes: WriteWindow): Promise<unknown> {
    return Promise.all([...this.#wanted.values()].map((source) => source.catchUp(this, writes)));
  }

  pause(): void {
    for (const { following } of this.#followed.values()) following.stop();
    this.#followed.clear();
    this.#started = this.#values = this.#trouble = undefined;
  }
}

const NO_VALUES = {};

/** A `view` gets `queries` also on a channel that has none. */
const NO_QUERIES: ViewPart = {
  prepare: () => undefined,
  read: () => NO_VALUES,
  preview: () => NO_VALUES,
  toViewArguments: () => ({ queries: {} }),
  pause: () => undefined,
};

/** Shows the results of a channel's `queries`, and keeps them current. */
export const queries = (): Plugin => ({
  channelHooks: ['queries'],
  extendChannel(channel) {
    if (channel.queries) return { viewPart: (viewer) => new VisitorQueries(viewer) };
    return channel.view && { viewPart: () => NO_QUERIES };
  },
});
