import { isPlain } from '../protocol/json.ts';
import { mirrorOf } from './mirror.ts';
import { noteRead, track, wakeLocal, type Readers } from './watcher.ts';

const proxies = new WeakMap<object, object>();

/** Makes the page's own objects and lists watchable. They are small, so each is watched as a whole. */
export function local(value: unknown): unknown {
  if (mirrorOf(value) || !isPlain(value) || Object.isFrozen(value)) return value;
  let proxy = proxies.get(value);
  if (!proxy) {
    const readers: Readers = new Map();
    const read = <T>(result: T): T => {
      track(readers, value);
      return result;
    };
    const wrote = (result: boolean): boolean => {
      wakeLocal(readers, value);
      return result;
    };
    proxy = new Proxy(value, {
      get(target, key, receiver) {
        if (typeof key === 'string') noteRead(target, key);
        return read(local(Reflect.get(target, key, receiver)));
      },
      has: (target, key) => read(key in target),
      ownKeys: (target) => read(Reflect.ownKeys(target)),
      set: (target, key, item) => wrote(Reflect.set(target, key, item)),
      deleteProperty: (target, key) => wrote(Reflect.deleteProperty(target, key)),
    });
    proxies.set(value, proxy).set(proxy, proxy);
  }
  return proxy;
}
