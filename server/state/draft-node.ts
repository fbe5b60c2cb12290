import { inspect } from 'node:util';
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
  /** The searches under way whose current row may have no draft. A write could change or move that row. */
  readonly searches: { claim(): unknown }[];
  /** What the last `filter` has put off. It must run before a list is changed or one of its rows is drafted. */
  shareRows: (() => void) | undefined;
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
    if (this.kind === 'list') this.scope.shareRows?.();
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
    for (const search of this.scope.searches) search.claim();
    this.changed = true;
    for (let node = this.parent; node && !node.changed; node = node.parent) node.changed = true;
  }

  /** The node for what a slot holds if that needs a draft, or else the slot as it is. */
  childFor(slot: unknown, key: unknown): unknown {
    if (slot instanceof DraftNode) return slot;
    const { scope } = this;
    const kind = kindOf(slot);
    if (!kind || (scope.added.size > 0 && scope.added.has(slot))) return slot;
    return new DraftNode(scope, slot as object, kind, this, key);
  }

  /** Gives a row of an open list its node, so that every list that the row gets into shares one draft of it. */
  claim(index: number): unknown {
    const slots = this.slots as unknown[];
    const slot = slots[index];
    return isObject(slot) ? (slots[index] = this.childFor(slot, index)) : slot;
  }

  /** What the handler gets for a result of `childFor`. */
  held(child: unknown): unknown {
    if (child instanceof DraftNode) return child.draft;
    if (!this.scope.ended) this.scope.guard.add(child);
    return child;
  }

  /** What the handler gets when it reads `slot`, which is at `key`. */
  read(slot: unknown, key: unknown): unknown {
    if (!isObject(slot)) return slot;
    if (this.kind === 'list' && this.scope.shareRows)
      return this.read(this.open<Fields>()[key as string], key);
    const child = this.childFor(slot, key);
    if (child !== slot) {
      if (this.kind === 'map' || this.kind === 'set') this.open<Entries>().set(key, child);
      else this.open<Fields>()[key as PropertyKey] = child;
    }
    return this.held(child);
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
    return this.held(own);
  }

  /** `console.log` skips a proxy's traps and asks its target, which is this node, with the proxy as `this`. */
  [inspect.custom](): unknown {
    return nodeOf(this) ? plain(this) : this;
  }
}

function shallowCopy(original: object, kind: Kind): object {
  if (kind === 'list') return [...(original as unknown[])];
  if (kind === 'map') return new Map(original as Entries);
  if (kind === 'set') return new Map((original as Set<unknown>).entries());
  return { ...original };
}
