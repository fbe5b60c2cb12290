import { _signals } from 'sprae/core';
import { local } from '../state/local.ts';
import type { Mirror } from '../state/mirror.ts';
import { isWatching, track, wake, wakeLocal, type Readers } from '../state/watcher.ts';
import { GLOBALS } from './globals.ts';

/** Thrown at an expression that needs the state before there is one. It runs again when the state comes. */
export const NOT_YET = new Error();

/** What all the scopes of one element share. */
export interface Environment {
  state: Mirror;
  /** `$live` and `sendEvent`. */
  provided: Record<string, unknown>;
  /** A watched read. */
  hasState(): boolean;
}

/** The names that an expression sees: its own scope's, the outer scopes', the state's keys, then globals. */
export class Scope implements ProxyHandler<object> {
  readonly names = Object.create(null) as Record<string, unknown>;
  readonly proxy: object = new Proxy(this.names, this);
  readonly #readers: Readers = new Map();

  readonly #environment: Environment;
  readonly #outer: Scope | undefined;

  constructor(
    outer: Scope | Environment,
    /** Called before one of this scope's own names is read, so that its value can be worked out on demand. */
    readonly beforeRead?: (name: string) => void,
  ) {
    this.#outer = outer instanceof Scope ? outer : undefined;
    this.#environment = outer instanceof Scope ? outer.#environment : outer;
  }

  #owner(name: string): Scope | undefined {
    return name in this.names ? this : this.#outer && this.#outer.#owner(name);
  }

  /** Sets a name of this very scope. Call it inside `batch`. */
  declare(name: string, value: unknown): void {
    if (this.names[name] === value && name in this.names) return;
    const isNew = !(name in this.names);
    this.names[name] = value;
    // Whoever looked for the name before it existed was last seen reading the state.
    wake(isNew ? this.#environment.state.readers : this.#readers, name);
  }

  has(): boolean {
    return true;
  }

  get(_names: object, name: string | symbol): unknown {
    // The mark tells sprae that this is a store already, should a directive pass it on.
    if (typeof name === 'symbol') return name === _signals ? this.names : undefined;
    const owner = this.#owner(name);
    if (owner) {
      owner.beforeRead?.(name);
      track(owner.#readers, name);
      return local(Reflect.get(owner.names, name, owner.proxy));
    }
    const { state, provided } = this.#environment;
    if (Object.hasOwn(provided, name)) return provided[name];
    const value = state.read(name);
    if (value !== undefined || name === 'undefined') return value;
    if (GLOBALS.has(name)) return globalThis[name as keyof typeof globalThis];
    if (isWatching() && !this.#environment.hasState()) throw NOT_YET;
    return undefined;
  }

  set(_names: object, name: string, value: unknown): boolean {
    const { state } = this.#environment;
    const owner = this.#owner(name);
    if (!owner && Object.hasOwn(state.value, name)) return state.set(state.value, name, value);
    const { names, proxy } = owner ?? this;
    // A setter that `:scope` declared gets the scope as its `this`.
    const own = Object.getOwnPropertyDescriptor(names, name);
    if (own?.set) own.set.call(proxy, value);
    else if (own && own.value === value) return true;
    else names[name] = value;
    wakeLocal(owner ? owner.#readers : state.readers, name);
    return true;
  }
}
