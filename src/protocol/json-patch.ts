import { getOwn, idOf, isObject, jsonEqual, setOwn, type Json } from './json.ts';
import { MOST_SPLICES, noteInsertion, noteRemoval, type ListChange } from './list-change.ts';

export type Operation =
  | { op: 'add' | 'replace' | 'test'; path: string; value: Json }
  | { op: 'move' | 'copy'; from: string; path: string }
  | { op: 'remove'; path: string };

/** Our addition: adds `end` to the text at `path`, or to its first `start` code units. */
export type Append = [path: string, end: string, start?: number];
export type WireOperation = Operation | Append;

type Container = Record<string, unknown>;

const ancestors = new WeakMap<object, object>();

/** Patches copy what they change. An object without an id and all its patched copies share one ancestor. */
export const ancestorOf = (value: object): object => ancestors.get(value) ?? value;

/** A shallow copy that still counts as the same object. */
export function copyOf<T extends object>(value: T): T {
  const copy = (Array.isArray(value) ? value.slice() : { ...value }) as T;
  // A row with an id is known by that, and an entry costs more than the copy.
  if (idOf(value) === undefined) ancestors.set(copy, ancestorOf(value));
  return copy;
}

/** For each list that a patch made: the list that it was copied from, and what the patch did to it. */
const listChanges = new WeakMap<object, ListChange & { source: object }>();

/** What a patch did to `before`, if `after` is the direct result. */
export function patchedChange(before: object, after: object): ListChange | undefined {
  const change = listChanges.get(after);
  return change?.source === before ? change : undefined;
}

function copyToPatch(source: Container): Container {
  const copy = copyOf(source);
  if (Array.isArray(source)) {
    // Otherwise each version of a list would keep all the earlier ones in memory.
    listChanges.delete(source);
    listChanges.set(copy, { source, removed: [], added: [] });
  }
  return copy;
}

function noteOperation(list: object, op: string, index: number): void {
  const change = listChanges.get(list);
  if (!change) return;
  if (op !== 'add') noteRemoval(change, index);
  if (op !== 'remove') noteInsertion(change, index);
  if (change.removed.length + change.added.length > MOST_SPLICES) listChanges.delete(list);
}

export const escapeKey = (key: string): string => key.replaceAll('~', '~0').replaceAll('/', '~1');

function check(condition: unknown): asserts condition {
  if (!condition) throw new Error('The patch does not apply');
}

/** The first key is always '', which names the document inside its holder. */
function parsePointer(pointer: string): string[] {
  const keys = pointer.split('/');
  check(keys[0] === '');
  if (!pointer.includes('~')) return keys;
  check(!/~(?![01])/.test(pointer));
  return keys.map((key) => key.replaceAll('~1', '/').replaceAll('~0', '~'));
}

const isIndex = (key: string): boolean => /^(0|[1-9]\d*)$/.test(key);

function read(container: unknown, key: string): unknown {
  check(isObject(container) && (!Array.isArray(container) || isIndex(key)));
  const value = getOwn(container, key);
  check(value !== undefined);
  return value;
}

/**
 * Applies an RFC 6902 patch, or throws. The document is never changed: the result shares with it
 * whatever the patch left alone, so a patch that fails halfway leaves no trace.
 */
export function applyPatch(document: Json, patch: readonly WireOperation[]): Json {
  const holder: Container = { '': document };
  const copied = new Set<unknown>();
  const valueAt = (pointer: string): unknown => parsePointer(pointer).reduce(read, holder);

  function write(op: string, pointer: string, value?: unknown): void {
    const keys = parsePointer(pointer);
    const key = keys.pop()!;
    let parent = holder;
    for (const step of keys) {
      let child = read(parent, step);
      check(isObject(child));
      if (!copied.has(child)) {
        child = copyToPatch(child);
        copied.add(child);
        setOwn(parent, step, child);
        if (Array.isArray(parent)) noteOperation(parent, 'replace', +step);
      }
      parent = child as Container;
    }
    if (op !== 'add') read(parent, key);
    check(op === 'remove' || value !== undefined);

    if (Array.isArray(parent)) {
      const index = key === '-' ? parent.length : +key;
      check((key === '-' || isIndex(key)) && index <= parent.length);
      if (op === 'add') parent.splice(index, 0, value);
      else if (op === 'remove') parent.splice(index, 1);
      else parent[index] = value;
      noteOperation(parent, op, index);
    } else if (op === 'remove') delete parent[key];
    else setOwn(parent, key, value);
  }

  check(Array.isArray(patch));
  for (const operation of patch as readonly WireOperation[]) {
    if (Array.isArray(operation)) {
      const [path, end, start] = operation;
      const text = valueAt(path);
      check(typeof text === 'string' && typeof end === 'string');
      write('replace', path, (start === undefined ? text : text.slice(0, start)) + end);
      continue;
    }
    const { op, path } = operation;
    if (op === 'test') check(jsonEqual(valueAt(path), operation.value));
    else if (op === 'copy') write('add', path, structuredClone(valueAt(operation.from)));
    else if (op === 'move') {
      const value = valueAt(operation.from);
      check(!path.startsWith(operation.from + '/'));
      write('remove', operation.from);
      write('add', path, value);
    } else {
      check(op === 'add' || op === 'replace' || op === 'remove');
      write(op, path, (operation as { value?: Json }).value);
    }
  }
  return read(holder, '') as Json;
}

/** A patch that led to `result`, with each append written as the `replace` that RFC 6902 has for it. */
export const toStandard = (patch: readonly WireOperation[], result: Json): Operation[] =>
  patch.map((operation) => {
    if (!Array.isArray(operation)) return operation;
    const [path] = operation;
    return { op: 'replace', path, value: parsePointer(path).reduce<unknown>(read, { '': result }) as Json };
  });
