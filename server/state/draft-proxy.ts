import { inspect } from 'node:util';
import { setOwn } from '../../src/protocol/json.ts';
import { collectionProperty } from './collection-methods.ts';
import { NODE, type DraftNode, type Fields } from './draft-node.ts';
import { LIST_METHODS } from './list-methods.ts';
import { plain } from './plain.ts';
import { inherited, isHidden, prototypeOf } from './prototype-guard.ts';
import { WatchedDate } from './watched-date.ts';

/** `Array.isArray` is true of a proxy only if its target is an array. */
class ListTarget extends Array {
  node!: DraftNode;

  [inspect.custom](): unknown {
    return plain(this);
  }
}

type Target = DraftNode | ListTarget;

const nodeFor = (target: Target): DraftNode => (Array.isArray(target) ? target.node : target);

function refuse(action: string): never {
  throw new TypeError(
    `A part of shared, state or locals cannot ${action}. Use plain(value) for a copy that can.`,
  );
}

function get(target: Target, key: string | symbol): unknown {
  const node = nodeFor(target);
  if (key === NODE) return node;
  const current = node.current as Fields;
  if (Object.hasOwn(current, key)) return node.read(current[key], key);
  if (node.kind === 'list' && LIST_METHODS.has(key)) return LIST_METHODS.get(key);
  return inherited(prototypeOf(node.original), key);
}

function set(target: Target, key: string | symbol, value: unknown): boolean {
  const node = nodeFor(target);
  const slot = node.toSlot(value);
  const current = node.current as Fields;
  if (Object.hasOwn(current, key) && Object.is(current[key], slot)) return true;
  node.markChanged(key);
  setOwn(node.open(), key as string, slot);
  return true;
}

const OBJECT_TRAPS: ProxyHandler<Target> = {
  get,
  set,
  deleteProperty(target, key) {
    const node = nodeFor(target);
    if (!Object.hasOwn(node.current, key)) return true;
    node.markChanged(key);
    return Reflect.deleteProperty(node.open(), key);
  },
  has(target, key) {
    const node = nodeFor(target);
    if (Object.hasOwn(node.current, key)) return true;
    const prototype = prototypeOf(node.original);
    return prototype !== null && !isHidden(prototype, key) && key in prototype;
  },
  ownKeys: (target) => Reflect.ownKeys(nodeFor(target).current),
  getOwnPropertyDescriptor(target, key) {
    const node = nodeFor(target);
    const own = Reflect.getOwnPropertyDescriptor(node.current, key);
    if (!own) return undefined;
    const isLength = node.kind === 'list' && key === 'length';
    return { value: get(target, key), writable: true, enumerable: own.enumerable, configurable: !isLength };
  },
  defineProperty: (target, key, descriptor) =>
    'value' in descriptor ? set(target, key, descriptor.value) : refuse('have getters or setters'),
  getPrototypeOf: (target) => prototypeOf(nodeFor(target).original),
  setPrototypeOf: () => refuse('change its prototype'),
  preventExtensions: () => refuse('be frozen'),
};

const COLLECTION_TRAPS: ProxyHandler<DraftNode> = {
  ...OBJECT_TRAPS,
  get: (node, key) => (key === NODE ? node : collectionProperty(node, key)),
  set: () => refuse('have properties if it is a Map or a Set'),
  defineProperty: () => refuse('have properties if it is a Map or a Set'),
  ownKeys: () => [],
};

/** A real Date and not a proxy, since Date's methods and database drivers refuse a proxy. */
class DateDraft extends WatchedDate {
  readonly #node: DraftNode;

  constructor(node: DraftNode) {
    super(node.original as Date, () => node.markChanged());
    this.#node = node;
  }

  get [NODE](): DraftNode {
    return this.#node;
  }

  static {
    this.prototype.constructor = Date;
  }
}

/** Makes the object that a handler holds in place of the node's original. */
export function createDraft(node: DraftNode): object {
  if (node.kind === 'record') return new Proxy<Target>(node, OBJECT_TRAPS);
  if (node.kind === 'date') return new DateDraft(node);
  if (node.kind !== 'list') return new Proxy(node, COLLECTION_TRAPS);
  const target = new ListTarget();
  target.node = node;
  return new Proxy<Target>(target, OBJECT_TRAPS);
}
