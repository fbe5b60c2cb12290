import { ancestorOf, copyOf, patchedChange } from '../protocol/json-patch.ts';
import { getOwn, idOf, isObject, isPlain, setOwn } from '../protocol/json.ts';
import { applyChange, findChange, type ListChange } from '../protocol/list-change.ts';
import { matchKeys } from '../protocol/list-match.ts';
import { noteRead, track, wake, type Readers } from './watcher.ts';

type Data = Record<string, unknown>;

/** Readers of which keys there are; of which rows a list has, in what order; and of everything inside. */
const KEYS = 0;
const ROWS = 1;
const DEEP = 2;

const MIRROR = Symbol();

/** `unwrap` goes no deeper, since the page's own objects may contain themselves. */
const DEEPEST_COPY = 9;

export const mirrorOf = (value: unknown): Mirror | undefined =>
  isObject(value) ? (value as { [MIRROR]?: Mirror })[MIRROR] : undefined;

export const identityOf = (row: unknown): unknown => idOf(row) ?? (isObject(row) ? ancestorOf(row) : row);

/** An optimistic change to the object with this id, at this path of keys and row identities. */
export type Edit = [path: unknown[], id: unknown, change: (copy: Data) => Data];

/** Whether `after` can be a later version of `before`. */
const continues = (before: unknown, after: unknown): after is Data =>
  isPlain(after) && Array.isArray(before) === Array.isArray(after) && idOf(before) === idOf(after);

const isNameless = (row: unknown): boolean => isObject(row) && idOf(row) === undefined;

const areSame = (a: unknown[], b: unknown[]): boolean =>
  a.length === b.length && a.every((item, index) => item === b[index]);

/** For each fresh row, the index of the old row that it is a later version of, or -1. */
function matchRows(old: unknown[], fresh: unknown[]): number[] {
  const sources = matchKeys(old.map(identityOf), fresh.map(identityOf));
  if (!sources.includes(-1)) return sources;
  // In a whole new state, rows without an id are all new objects. They continue the unclaimed ones in order.
  const claimed = new Set(sources);
  const spare = [...old.keys()].filter((index) => !claimed.has(index) && isNameless(old[index])).reverse();
  return sources.map((source, index) =>
    source < 0 && isNameless(fresh[index]) ? (spare.pop() ?? -1) : source,
  );
}

/**
 * A read-only, watchable view of one object or list in the server's state. It is given whole new values,
 * and wakes the readers of what differs. A list that a patch made says which rows those are, and any other
 * is searched. Mirrors of the parts are made when they are first read.
 */
export class Mirror implements ProxyHandler<Data> {
  readonly proxy: Data;
  readonly readers: Readers = new Map();
  /** How often rows have come, gone or moved, and how they did the last time. */
  revision = 0;
  lastChange: ListChange | undefined;
  #fields: Map<string, Mirror> | undefined;
  #rows: (Mirror | undefined)[] | undefined;
  #wasReadWhole = false;
  #wereKeysRead = false;

  constructor(
    public value: Data,
    /** Where to note an assignment. While it gives nothing, assignments are refused. */
    readonly openEdits?: () => Edit[] | undefined,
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
    if (this.#wasReadWhole) wake(this.readers, DEEP);
    if (this.#rows) this.#updateRows(before as unknown as unknown[], after as unknown as unknown[]);
    else this.#updateFields(before, after);
  }

  /** A whole state runs this for every row, so it makes no lists of keys unless someone has read them. */
  #updateFields(before: Data, after: Data): void {
    const { readers } = this;
    let hasLostKeys = false;
    for (const key in before) {
      if (before[key] === after[key] && !this.#fields) continue;
      const value = getOwn(after, key);
      hasLostKeys ||= value === undefined;
      this.#updateField(key, before[key], value);
    }
    for (const key in after) {
      if (before[key] !== after[key] && !Object.hasOwn(before, key)) wake(readers, key);
    }
    if (this.#wereKeysRead && !areSame(Object.keys(before), Object.keys(after))) wake(readers, KEYS);
    if (hasLostKeys) for (const [key, watchers] of readers) if (!watchers.size) readers.delete(key);
  }

  #updateField(key: string, before: unknown, after: unknown): void {
    const field = this.#fields?.get(key);
    if (field && continues(field.value, after)) return field.update(after);
    if (field) this.#fields!.delete(key);
    if (before !== after) wake(this.readers, key);
  }

  /** Most whole states have the same rows in the same order. At the first sign that this one has not, it gives up. */
  #updateInPlace(before: unknown[], after: unknown[]): boolean {
    if (before.length !== after.length) return false;
    for (let index = 0; index < after.length; index++) {
      const value = after[index];
      if (value === before[index]) continue;
      const id = idOf(value);
      if (id === undefined || id !== idOf(before[index])) return false;
      this.#rows![index]?.update(value as Data);
    }
    return true;
  }

  #updateRows(before: unknown[], after: unknown[]): void {
    const { readers } = this;
    const rows = this.#rows!;
    const patched = patchedChange(before, after);
    if (!patched && this.#updateInPlace(before, after)) return;
    const { removed, added } = patched ?? findChange(before, after);
    const old = removed.map((index) => before[index]);
    const fresh = added.map((index) => after[index]);
    const sources = matchRows(old, fresh);

    let reordered = !areSame(removed, added);
    const addedRows = fresh.map((value, offset) => {
      const source = sources[offset]!;
      let row = source < 0 ? undefined : rows[removed[source]!];
      if (row && row.value !== value) {
        if (continues(row.value, value)) row.update(value);
        else row = undefined;
      }
      reordered ||= row ? source !== offset : value !== old[offset] || !!rows[removed[offset]!];
      return row;
    });
    if (!reordered) return;

    // Readers of one index are woken if something else is there afterwards.
    const indexed: [key: string, shown: unknown][] = [];
    for (const [key, watchers] of readers) {
      if (!watchers.size) readers.delete(key);
      else if (key === KEYS || key === 'length') {
        if (before.length !== after.length) wake(readers, key);
      } else if (typeof key === 'string') indexed.push([key, rows[+key] ?? before[+key]]);
    }
    this.revision++;
    this.lastChange = { removed, added };
    this.#rows = applyChange(rows, this.lastChange, addedRows);
    for (const [key, shown] of indexed) if (shown !== (this.#rows[+key] ?? after[+key])) wake(readers, key);
    wake(readers, ROWS);
  }

  #child(key: string | number, value: unknown): unknown {
    if (!isObject(value)) return value;
    if (this.#rows) return (this.#rows[key as number] ??= new Mirror(value, this.openEdits, this)).proxy;
    this.#fields ??= new Map();
    let field = this.#fields.get(key as string);
    if (!field && isPlain(value)) {
      field = new Mirror(value, this.openEdits, this, key as string);
      this.#fields.set(key as string, field);
    }
    return field?.proxy ?? value;
  }

  /** A list's rows, or only those at `indices`, for the price of watching one thing. */
  list(indices?: number[]): unknown[] {
    track(this.readers, ROWS);
    const values = this.value as unknown as unknown[];
    return indices
      ? indices.map((index) => this.#child(index, values[index]))
      : values.map((value, index) => this.#child(index, value));
  }

  /** The plain value, watched as a whole. */
  whole(): Data {
    this.#wasReadWhole = true;
    track(this.readers, DEEP);
    return this.value;
  }

  /** An own property, watched also while it is missing. */
  read(key: string): unknown {
    track(this.readers, key);
    noteRead(this.value, key);
    return this.#child(key, getOwn(this.value, key));
  }

  get(target: Data, key: string | symbol): unknown {
    if (typeof key === 'symbol') return key === MIRROR ? this : Reflect.get(target, key);
    // A list that was edited is shown whole, so that a row cannot show twice just before the answer.
    if (this.#rows && this.openEdits?.() && /^(push|pop|shift|unshift|splice)$/.test(key)) {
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

  #trackKeys(): void {
    this.#wereKeysRead = true;
    track(this.readers, KEYS);
  }

  has(target: Data, key: string | symbol): boolean {
    this.#trackKeys();
    return key in this.value || key in target;
  }

  ownKeys(): (string | symbol)[] {
    this.#trackKeys();
    return Reflect.ownKeys(this.value);
  }

  getOwnPropertyDescriptor(target: Data, key: string): PropertyDescriptor | undefined {
    this.#trackKeys();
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
    const edits = this.openEdits?.();
    if (!edits)
      throw new TypeError(`"${key}" is server state, which is read-only. Send an event, or use :scope.`);
    edits.push([this.#path(), idOf(this.value), change]);
    // So that the rest of the expression reads it.
    this.update(change(copyOf(this.value)));
    return true;
  }

  set(_target: Data, key: string, value: unknown): boolean {
    const plain = unwrap(value);
    return this.#edit(key, (copy) => {
      setOwn(copy, key, plain);
      return copy;
    });
  }

  deleteProperty(_target: Data, key: string): boolean {
    return this.#edit(key, (copy) => {
      delete copy[key];
      return copy;
    });
  }
}

/** Plain data in place of mirrors, for code outside the template. It is watched all the way down. */
export function unwrap(value: unknown, depth = 0): unknown {
  if (!isPlain(value) || depth > DEEPEST_COPY) return value;
  const mirror = mirrorOf(value);
  if (mirror) return mirror.whole();
  if (Array.isArray(value)) return value.map((item) => unwrap(item, depth + 1));
  return Object.fromEntries(Object.entries(value).map(([key, item]) => [key, unwrap(item, depth + 1)]));
}
