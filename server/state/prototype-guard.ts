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

/** Whether a key reads as absent until it is assigned. Lists keep `constructor`, which libraries copy them with. */
export const isHidden = (prototype: object, key: PropertyKey): boolean =>
  key === '__proto__' || (key === 'constructor' && prototype === Object.prototype);

/** What an object of the state gives for a key that is not its own. */
export function inherited(prototype: object | null, key: PropertyKey): unknown {
  return !prototype || isHidden(prototype, key) ? undefined : readOnly<unknown>(Reflect.get(prototype, key));
}

/** The objects that stand in for `Object.prototype` and `Array.prototype`, and the one that each replaces. */
const replaced = new WeakMap<object, object>();

/** The prototype that an object has when it is not guarded. */
export function prototypeOf(object: object): object | null {
  const prototype = Object.getPrototypeOf(object) as object | null;
  if (prototype === Object.prototype || prototype === null) return prototype;
  return replaced.get(prototype) ?? prototype;
}

/** For each guarded object, the guard that will release it. */
const guards = new WeakMap<object, PrototypeGuard>();

function standInFor(prototype: object): object {
  const standIn = new Proxy(Object.create(prototype) as object, {
    get: (_, key) => inherited(prototype, key),
    has: (_, key) => !isHidden(prototype, key) && key in prototype,
    // This runs when a guarded object gets a new key, so the value is guarded before it is used.
    set(_, key, value, object: object) {
      guards.get(object)?.add(value);
      return Reflect.defineProperty(object, key, {
        value,
        writable: true,
        enumerable: true,
        configurable: true,
      });
    },
  });
  replaced.set(standIn, prototype);
  return standIn;
}

const STAND_INS = new Map<unknown, object>([
  [Object.prototype, standInFor(Object.prototype)],
  [Array.prototype, standInFor(Array.prototype)],
]);

/**
 * Guards the objects that a handler makes. The value of `shared.by ??= {}` is the new object itself, which no
 * proxy can wrap, so its prototype is swapped for a stand-in until the handler ends.
 */
export class PrototypeGuard {
  readonly #objects: object[] = [];
  readonly #isDraft: (value: object) => boolean;

  constructor(isDraft: (value: object) => boolean) {
    this.#isDraft = isDraft;
  }

  /** Guards an object literal or a list, and those inside it. */
  add(value: unknown): void {
    const pending = [value];
    while (pending.length > 0) {
      const item = pending.pop();
      if (!isObject(item) || this.#isDraft(item)) continue;
      const standIn = STAND_INS.get(Object.getPrototypeOf(item));
      if (!standIn || !Reflect.setPrototypeOf(item, standIn)) continue;
      guards.set(item, this);
      this.#objects.push(item);
      for (const child of Object.values(item)) pending.push(child);
    }
  }

  release(): void {
    for (const object of this.#objects.splice(0)) {
      guards.delete(object);
      Reflect.setPrototypeOf(object, prototypeOf(object));
    }
  }
}
