import { inspect } from 'node:util';
import { isObject } from '../../src/protocol/json.ts';

// A visitor's text is often used as a key, as in `(shared.by[name] ??= {}).voted = true`. On an ordinary
// object, names such as `__proto__` and `toString` lead to values that the whole process shares.

type Callable = (...parameters: unknown[]) => unknown;

const readOnlyViews = new WeakMap<object, object>();

function refuseChange(): never {
  throw new TypeError(
    'A key such as "toString" named a built-in, not your data. Test the key with Object.hasOwn, or give it a prefix.',
  );
}

/** A built-in that can be called and read, but not changed, and likewise all that is reached through it. */
export function readOnly<T>(builtIn: T): T {
  if (typeof builtIn !== 'function' && !isObject(builtIn)) return builtIn;
  let view = readOnlyViews.get(builtIn);
  if (!view) {
    // A proxy must report its target's fixed properties as they are. A bound function has none.
    const target = typeof builtIn === 'function' ? function () {}.bind(null) : {};
    view = new Proxy(target, {
      get: (_, key) => readOnly<unknown>(Reflect.get(builtIn, key)),
      getOwnPropertyDescriptor(_, key) {
        if (!Object.hasOwn(builtIn, key)) return undefined;
        return { value: readOnly<unknown>(Reflect.get(builtIn, key)), configurable: true };
      },
      apply: (_, self, parameters) => Reflect.apply(builtIn as Callable, self, parameters),
      construct: (_, parameters) => Reflect.construct(builtIn as Callable, parameters) as object,
      set: refuseChange,
      defineProperty: refuseChange,
      deleteProperty: refuseChange,
    });
    readOnlyViews.set(builtIn, view);
  }
  return view as T;
}

/**
 * Whether a key reads as absent until it is assigned. Lists keep `constructor`, which libraries copy them with.
 * It is read-only too, or `board[row][column] = mark` could overwrite `Array.isArray`.
 */
export const isHidden = (prototype: object, key: PropertyKey): boolean =>
  key === '__proto__' || (key === 'constructor' && prototype === Object.prototype);

/** What an object of the state gives for a key that is not its own. */
export function inherited(prototype: object | null, key: PropertyKey): unknown {
  return !prototype || isHidden(prototype, key) ? undefined : readOnly<unknown>(Reflect.get(prototype, key));
}

/** The objects that stand in for the prototypes of records and lists, and the one that each replaces. */
const replaced = new WeakMap<object, object | null>();

/** The prototype that an object has when it is not guarded. */
export function prototypeOf(object: object): object | null {
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === Object.prototype || prototype === null) return prototype;
  return replaced.has(prototype) ? (replaced.get(prototype) as object | null) : prototype;
}

/** For each guarded object, the guard that will release it. */
const guards = new WeakMap<object, PrototypeGuard>();

const asData = (value: unknown): PropertyDescriptor => ({
  value,
  writable: true,
  enumerable: true,
  configurable: true,
});

/** Shows `console.log` the values of a guarded object in place of its accessors. */
function showValues(this: object): object {
  return Array.isArray(this) ? [...(this as unknown[])] : { ...this };
}

function standInFor(prototype: object | null): object {
  const standIn = new Proxy(Object.create(prototype) as object, {
    get: (_, key) => (key === inspect.custom ? showValues : inherited(prototype, key)),
    has: (_, key) => prototype !== null && !isHidden(prototype, key) && key in prototype,
    // This runs when a guarded object gets a new key.
    set(_, key, value, object: object) {
      if (!Reflect.defineProperty(object, key, asData(value))) return false;
      guards.get(object)?.watch(object, key);
      guards.get(object)?.add(value);
      return true;
    },
  });
  replaced.set(standIn, prototype);
  return standIn;
}

const STAND_INS = new Map<unknown, object>(
  [Object.prototype, Array.prototype, null].map((prototype) => [prototype, standInFor(prototype)]),
);

/**
 * Guards the objects that a handler makes. The value of `shared.by ??= {}` is the new object itself, which no
 * proxy can wrap. So until the handler ends its prototype is a stand-in, which sees new keys, and its own keys
 * are accessors, which see the values that replace theirs.
 */
export class PrototypeGuard {
  /** Each guarded object, and whether its keys are watched. */
  readonly #objects = new Map<object, boolean>();
  readonly #unwatchers: (() => void)[] = [];
  readonly #isDraft: (value: object) => boolean;

  constructor(isDraft: (value: object) => boolean) {
    this.#isDraft = isDraft;
  }

  /** Guards an object literal or a list. Accessors are costly, so those inside it get theirs once they are read. */
  add(value: unknown): void {
    if (!isObject(value)) return;
    this.#replacePrototypes(value);
    if (this.#objects.get(value) !== false) return;
    this.#objects.set(value, true);
    for (const key of Object.keys(value)) this.watch(value, key);
  }

  #replacePrototypes(root: object): void {
    const pending: unknown[] = [root];
    while (pending.length > 0) {
      const item = pending.pop();
      if (!isObject(item) || this.#isDraft(item)) continue;
      const standIn = STAND_INS.get(Object.getPrototypeOf(item));
      if (!standIn || !Reflect.setPrototypeOf(item, standIn)) continue;
      guards.set(item, this);
      this.#objects.set(item, false);
      for (const child of Object.values(item)) pending.push(child);
    }
  }

  /** Guards each value that passes through one key of a guarded object. */
  watch(object: object, key: PropertyKey): void {
    const own = Reflect.getOwnPropertyDescriptor(object, key);
    if (!own?.writable || !own.configurable) return;
    let value: unknown = own.value;
    const get = (): unknown => {
      if (this.#objects.size > 0) this.add(value);
      return value;
    };
    const set = (next: unknown): void => {
      if (Object.isFrozen(object)) throw new TypeError(`Cannot assign to ${String(key)} of a frozen object.`);
      value = next;
      get();
    };
    Object.defineProperty(object, key, { get, set });
    this.#unwatchers.push(() => {
      const isInPlace = Reflect.getOwnPropertyDescriptor(object, key)?.get === get;
      if (isInPlace) Reflect.defineProperty(object, key, asData(value));
    });
  }

  release(): void {
    if (this.#objects.size === 0) return;
    for (const unwatch of this.#unwatchers.splice(0)) unwatch();
    for (const object of this.#objects.keys()) {
      guards.delete(object);
      Reflect.setPrototypeOf(object, prototypeOf(object));
    }
    this.#objects.clear();
  }
}
