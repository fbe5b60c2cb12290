import type { AnyContext } from './plugin.ts';

const VISITOR_DATA = ['state', 'locals', 'params'];

/** Stands for the object that `get` gives, and asks for it only when it is used. */
const deferred = (get: () => object): object =>
  new Proxy(
    {},
    {
      get: (_, key): unknown => Reflect.get(get(), key),
      set: (_, key, value) => Reflect.set(get(), key, value),
      has: (_, key) => Reflect.has(get(), key),
      deleteProperty: (_, key) => Reflect.deleteProperty(get(), key),
      ownKeys: () => Reflect.ownKeys(get()),
      getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(get(), key),
    },
  );

/**
 * In a room's turn, reading `state`, `locals` or `params` has an effect: it makes a message run for each visitor,
 * or it throws. `{ ...context }` and `JSON.stringify(context)` read them all, and must not have that effect.
 */
export function copySafe(context: AnyContext): AnyContext {
  // A copy lists the keys first, and then reads each once.
  let beingCopied: Set<string | symbol> | undefined;
  return new Proxy(context, {
    ownKeys() {
      beingCopied = new Set(VISITOR_DATA);
      return Reflect.ownKeys(context);
    },
    get(_, key): unknown {
      if (key === 'toJSON')
        return () => ({ topic: context.topic, match: context.match, shared: context.shared });
      if (beingCopied?.delete(key)) return deferred(() => Reflect.get(context, key) as object);
      return Reflect.get(context, key);
    },
  });
}
