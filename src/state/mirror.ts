import { ancestorOf, copyOf } from '../protocol/json-patch.ts';
import { getOwn, idOf, isObject, isPlain, setOwn } from '../protocol/json.ts';
import { changedRange, matchKeys } from '../protocol/list-match.ts';
import { track, wake, type Readers } from './watcher.ts';

type Data = Record<string, unknown>;

/** Readers of which keys there are; of which rows a list has, in what order; and of everything inside. */
const KEYS = 0;
const ROWS = 1;
const DEEP = 2;

const MIRROR = Symbol();

export const mirrorOf = (value: unknown): Mirror | undefined =>
  isObject(value) ? (value as { [MIRROR]?: Mirror })[MIRROR] : undefined;

export const identityOf = (row: unknown): unknown => idOf(row) ?? (isObject(row) ? ancestorOf(row) : row);

/** An optimistic change to the object with this id, at this path of keys and row identities. */
export type Edit = [path: unknown[], id: unknown, change: (copy: Data) => Data];

/** While `edits` is set, mirrors take assignments and note them there. */
export const recorder: { edits?: Edit[] } = {};

/** Whether `after` can be a later version of `before`. */
const continues = (before: unknown, after: unknown): after is Data =>
  isPlain(after) && Array.isArray(before) === Array.isArray(after) && idOf(before) === idOf(after);

/**
 * A read-only, watchable view of one object or list in the server's state. It is given whole new values,
 * finds what differs, and wakes the readers of that alone. So a patch, a whole state and a rewrite by
 * position all come to the same. Mirrors of the parts are made when they are first read.
 */
export class Mirror implements ProxyHandler<Data> {
  readonly proxy: Data;
  readonly readers: Readers = new Map();
  #fields: Map<string, Mirror> | undefined;
  #rows: (Mirror | undefined)[] | undefined;

  constructor(
    public value: Data,
    readonly parent?: Mirror,
    readonly key?: string,
  ) {
    const isList = Array.isArray(value);
    if (isList) this.#rows = new Array<undefined>(value.length);
    this.proxy = new Proxy((isList ? [] : {}) as Data, this);
  }

  /** Call it inside `batch`. */
  update(after: Data): void {
    const before = this.value;
    if (before === after) return;
    this.value = after;
    wake(this.readers, DEEP);
    if (this.#rows) this.#updateRows(before as unknown as unknown[], after as unknown as unknown[]);
    else this.#updateFields(before, after);
  }

  #updateFields(before: Data, after: Data): void {
    const { readers } = this;
    for (const [key, field] of this.#fields ?? []) {
      const value = getOwn(after, key);
      if (continues(field.value, value)) field.update(value);
      else this.#fields!.delete(key);
    }
    for (const [key, watchers] of readers) {
      if (!watchers.size) readers.delete(key);
      else if (key === KEYS) {
        if (JSON.stringify(Object.keys(before)) !== JSON.stringify(Object.keys(after))) wake(readers, key);
      } else if (
        typeof key === 'string' &&
        !this.#fields?.has(key) &&
        getOwn(before, key) !== getOwn(after, key)
      ) {
        wake(readers, key);
      }
    }
  }

  #updateRows(before: unknown[], after: unknown[]): void {
    const { readers } = this;
    const rows = this.#rows!;
    const [start, beforeEnd, afterEnd] = changedRange(before, after);
    const old = before.slice(start, beforeEnd);
    const fresh = after.slice(start, afterEnd);
    const sources = matchKeys(old, fresh, identityOf);

    // In a whole new state, rows without an id are all new objects. They continue the unclaimed ones in order.
    if (sources.includes(-1)) {
      const claimed = new Set(sources);
      const isNameless = (row: unknown): boolean => isObject(row) && idOf(row) === undefined;
      const spare = [...old.keys()]
        .filter((index) => !claimed.has(index) && isNameless(old[index]))
        .reverse();
      sources.forEach((source, index) => {
        if (source < 0 && isNameless(fresh[index])) sources[index] = spare.pop() ?? -1;
      });
    }

    let reordered = beforeEnd !== afterEnd;
    const middle = fresh.map((value, index) => {
      let row = sources[index]! < 0 ? undefined : rows[start + sources[index]!];
      if (row && old[sources[index]!] !== value) {
        if (continues(row.value, value)) row.update(value);
        else row = undefined;
      }
      reordered ||= row ? row !== rows[start + index] : value !== old[index];
      return row;
    });
    if (!reordered) return;

    const next = (this.#rows = rows.slice(0, start).concat(middle, rows.slice(beforeEnd)));
    for (const [key, watchers] of readers) {
      const index = key as number;
      if (!watchers.size) readers.delete(key);
      else if (key === ROWS) wake(readers, key);
      else if (key === KEYS || key === 'length') {
        if (beforeEnd !== afterEnd) wake(readers, key);
      } else if (next[index] !== rows[index] || (!next[index] && before[index] !== after[index]))
        wake(readers, key);
    }
  }

  #child(key: string | number, value: unknown): unknown {
    if (!isObject(value)) return value;
    if (this.#rows) return (this.#rows[key as number] ??= new Mirror(value, this)).proxy;
    let field = (this.#fields ??= new Map<string, Mirror>()).get(key as string);
    if (!field && isPlain(value))
      this.#fields.set(key as string, (field = new Mirror(value, this, key as string)));
    return field?.proxy ?? value;
  }

  /** A list's rows, for the price of watching one thing. */
  list(): unknown[] {
    track(this.readers, ROWS);
    const rows = this.#rows!;
    return (this.value as unknown as unknown[]).map(
      (row, index) => rows[index]?.proxy ?? this.#child(index, row),
    );
  }

  /** The plain value, watched as a whole. */
  whole(): Data {
    track(this.readers, DEEP);
    return this.value;
  }

  /** An own property, watched also while it is missing. */
  read(key: string): unknown {
    track(this.readers, key);
    return this.#child(key, getOwn(this.value, key));
  }

  get(target: Data, key: string | symbol): unknown {
    if (typeof key === 'symbol') return key === MIRROR ? this : Reflect.get(target, key);
    // A list that was edited is shown whole, so that a row cannot show twice just before the answer.
    if (recorder.edits && this.#rows && /^(push|pop|shift|unshift|splice)$/.test(key)) {
      return (...items: unknown[]) => {
        const list = copyOf(this.value);
        const result = (list[key] as (...items: unknown[]) => unknown)(...items.map((item) => unwrap(item)));
        this.#edit(key, () => list);
        return result;
      };
    }
    // These two would change the list, so they get a copy.
    if (this.#rows && (key === 'sort' || key === 'reverse')) {
      return (compare: never) => this.list()[key](compare);
    }
    const value = this.read(key);
    return value === undefined ? target[key] : value;
  }

  has(target: Data, key: string | symbol): boolean {
    track(this.readers, KEYS);
    return key in this.value || key in target;
  }

  ownKeys(): (string | symbol)[] {
    track(this.readers, KEYS);
    return Reflect.ownKeys(this.value);
  }

  getOwnPropertyDescriptor(target: Data, key: string): PropertyDescriptor | undefined {
    track(this.readers, KEYS);
    if (!Object.hasOwn(this.value, key)) return undefined;
    return (
      Reflect.getOwnPropertyDescriptor(target, key) ?? {
        enumerable: true,
        configurable: true,
        get: () => this.read(key),
      }
    );
  }

  #path(): unknown[] {
    return this.parent ? [...this.parent.#path(), this.key ?? identityOf(this.value)] : [];
  }

  #edit(key: string, change: Edit[2]): true {
    if (!recorder.edits)
      throw new TypeError(`"${key}" is server state, which is read-only. Send an event, or use :scope.`);
    recorder.edits.push([this.#path(), idOf(this.value), change]);
    // So that the rest of the expression reads it.
    this.update(change(copyOf(this.value)));
    return true;
  }

  set(_target: Data, key: string, value: unknown): boolean {
    const plain = unwrap(value);
    return this.#edit(key, (copy) => (setOwn(copy, key, plain), copy));
  }

  deleteProperty(_target: Data, key: string): boolean {
    return this.#edit(key, (copy) => (delete copy[key], copy));
  }
}

/** Plain data in place of mirrors, for code outside the template. It is watched all the way down. */
export function unwrap(value: unknown, depth = 0): unknown {
  if (!isPlain(value) || depth > 9) return value;
  const mirror = mirrorOf(value);
  if (mirror) return mirror.whole();
  if (Array.isArray(value)) return value.map((item) => unwrap(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unwrap(item, depth + 1)]));
}
