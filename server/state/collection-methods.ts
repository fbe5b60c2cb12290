import { nodeOf, type DraftNode, type Entries } from './draft-node.ts';
import { inherited, readOnly } from './prototype-guard.ts';

// The methods of Map and Set refuse to run on a proxy, so their drafts have these in their place.

type Method = (node: DraftNode, ...parameters: never[]) => unknown;
type Visit = (value: unknown, key: unknown, collection: object) => void;

/** A draft ends with its handler, so it is filed under the object that it stands for. */
const keyOf = (key: unknown): unknown => nodeOf(key)?.original ?? key;

const has = (node: DraftNode, key: unknown): boolean => (node.current as Entries).has(keyOf(key));

function get(node: DraftNode, key: unknown): unknown {
  return node.read((node.current as Entries).get(keyOf(key)), keyOf(key));
}

function set(node: DraftNode, key: unknown, value: unknown): object {
  const slot = node.toSlot(value);
  const slots = node.open<Entries>();
  if (!has(node, key) || slots.get(keyOf(key)) !== slot) {
    node.markChanged(key);
    slots.set(keyOf(key), slot);
  }
  return node.draft;
}

function* entries(node: DraftNode): Generator<[unknown, unknown]> {
  for (const [key, slot] of node.open<Entries>()) {
    const value = node.read(slot, key);
    yield [node.kind === 'set' ? value : key, value];
  }
}

function* values(node: DraftNode): Generator<unknown> {
  for (const [, value] of entries(node)) yield value;
}

const COMMON: Record<string, Method> = {
  has,
  entries,
  values,
  delete(node, key: unknown) {
    if (!has(node, key)) return false;
    node.markChanged(key);
    return node.open<Entries>().delete(keyOf(key));
  },
  clear(node) {
    node.markChanged();
    node.open<Entries>().clear();
  },
  forEach(node, visit: Visit, self: unknown) {
    for (const [key, value] of entries(node)) visit.call(self, value, key, node.draft);
  },
};

const MAP: Record<PropertyKey, Method> = {
  ...COMMON,
  get,
  set,
  keys: (node) => node.open<Entries>().keys(),
  [Symbol.iterator]: entries,
};

const SET: Record<PropertyKey, Method> = {
  ...COMMON,
  add: (node, member: unknown) => (has(node, member) ? node.draft : set(node, member, member)),
  keys: values,
  [Symbol.iterator]: values,
};

/** Reads a property of the draft of a Map or a Set. */
export function collectionProperty(node: DraftNode, key: PropertyKey): unknown {
  if (key === 'size') return (node.current as Entries).size;
  const methods = node.kind === 'map' ? MAP : SET;
  if (Object.hasOwn(methods, key)) return readOnly(methods[key]!.bind(undefined, node));
  const value = inherited(node.original, key);
  // Methods such as `union` only read, so they can run on a copy.
  const isSetMethod = node.kind === 'set' && key !== 'constructor' && Object.hasOwn(Set.prototype, key);
  return isSetMethod && typeof value === 'function' ? readOnly(value.bind(new Set(values(node)))) : value;
}
