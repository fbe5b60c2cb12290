import { isObject } from '../../src/protocol/json.ts';
import { kindOf, type Kind } from './kind.ts';
import { plain } from './plain.ts';
import type { PrototypeGuard } from './prototype-guard.ts';

/** The key under which a draft gives its node. */
export const NODE = Symbol('draft node');

export const nodeOf = (value: unknown): DraftNode | undefined =>
  isObject(value) ? (value as { [NODE]?: DraftNode })[NODE] : undefined;

/** What the drafts of one handler have in common. */
export interface Scope {
  ended: boolean;
  /** The containers that the handler has put into the state. They are its own, so they need no draft. */
  readonly added: Set<unknown>;
  readonly guard: PrototypeGuard;
  readonly createDraft: (node: DraftNode) => object;
  readonly onLateWrite: (path: string) => void;
}

export type Fields = Record<PropertyKey, unknown>;

/** The members of a Set are kept as a Map, from each member to its slot. */
export type Entries = Map<unknown, unknown>;

/**
 * The bookkeeping behind the draft of one container. The original is never written to. Writes go to `slots`,
 * a shallow copy in which each child that has been drafted is replaced by its node.
 */
export class DraftNode {
  // These are only declared, because class fields would set each twice, and a list makes thousands of nodes.
  declare readonly scope: Scope;
  declare readonly original: object;
  declare readonly kind: Kind;
  declare readonly parent: DraftNode | undefined;
  declare readonly key: unknown;
  /** Whether this container, or one inside it, has been written to. */
  declare changed: boolean;
  declare slots: object | undefined;
  declare cachedDraft: object | undefined;

  constructor(scope: Scope, original: object, kind: Kind, parent?: DraftNode, key?: unknown) {
    this.scope = scope;
    this.original = original;
    this.kind = kind;
    this.parent = parent;
    this.key = key;
    this.changed = false;
    this.slots = undefined;
    this.cachedDraft = undefined;
  }

  /** What the handler holds. */
  get draft(): object {
    return (this.cachedDraft ??= this.scope.createDraft(this));
  }

  /** The slots, or the original while there are none. For reading only. */
  get current(): object {
    return this.slots ?? this.original;
  }

  /** The slots, which are made at first need. */
  open<T extends Fields | unknown[] | Entries>(): T {
    return (this.slots ??= shallowCopy(this.original, this.kind)) as T;
  }

  /** Where this container or one of its keys was found, such as `state.rows.3.done`. */
  pathTo(key?: unknown): string {
    const path = this.parent ? this.parent.pathTo(this.key) : ((this.key as string | undefined) ?? '');
    if (typeof key !== 'string' && typeof key !== 'number') return path;
    return path ? `${path}.${key}` : String(key);
  }

  /** Call this before each write. */
  markChanged(key?: unknown): void {
    if (this.scope.ended) this.scope.onLateWrite(this.pathTo(key));
    this.changed = true;
    for (let node = this.parent; node && !node.changed; node = node.parent) node.changed = true;
  }

  /** The node for what a slot holds, if that needs a draft. The caller stores it in the slot. */
  childFor(slot: unknown, key: unknown): DraftNode | undefined {
    if (slot instanceof DraftNode) return slot;
    const { scope } = this;
    const kind = kindOf(slot);
    if (!kind || (scope.added.size > 0 && scope.added.has(slot))) return undefined;
    return new DraftNode(scope, slot as object, kind, this, key);
  }

  /** What the handler gets when it reads `slot`, which is at `key`. */
  read(slot: unknown, key: unknown): unknown {
    if (!isObject(slot)) return slot;
    const child = this.childFor(slot, key);
    if (!child) return this.guarded(slot);
    if (child !== (slot as object)) {
      if (this.kind === 'map' || this.kind === 'set') this.open<Entries>().set(key, child);
      else this.open<Fields>()[key as PropertyKey] = child;
    }
    return child.draft;
  }

  /** What a slot holds when the handler writes `value` to it. */
  toSlot(value: unknown): unknown {
    if (!kindOf(value)) return value;
    const node = nodeOf(value);
    if (node?.scope === this.scope) return node;
    // A draft that was kept from another handler can still change, so the state takes a copy.
    const own = node ? plain(value) : value;
    // Frozen values, such as snapshots, are drafted like the original's, so that they can be edited.
    if (!this.scope.ended && !Object.isFrozen(own)) this.scope.added.add(own);
    return own;
  }

  /** Guards a value that the handler is about to hold without a draft around it. */
  guarded(value: unknown): unknown {
    if (!this.scope.ended) this.scope.guard.add(value);
    return value;
  }
}

function shallowCopy(original: object, kind: Kind): object {
  if (kind === 'list') return [...(original as unknown[])];
  if (kind === 'map') return new Map(original as Entries);
  if (kind === 'set') return new Map((original as Set<unknown>).entries());
  return { ...original };
}
