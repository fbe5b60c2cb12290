import { isObject, setOwn } from '../../src/protocol/json.ts';
import { DraftNode, nodeOf, type Entries, type Fields } from './draft-node.ts';
import { emptyLike, kindOf, type Kind } from './kind.ts';
import { plain } from './plain.ts';

type Convert = (child: unknown) => unknown;

/**
 * The value that a draft has come to, with no draft left in it. It shares no slots with the nodes, so a write
 * to a draft that was kept cannot reach it.
 */
export function resultOf(root: DraftNode): unknown {
  const { scope } = root;
  // Each container is converted once, which keeps aliases and ends cycles.
  const results = new Map<object, unknown>();

  function ofSlot(slot: unknown): unknown {
    if (slot instanceof DraftNode) return ofNode(slot);
    return scope.added.size > 0 && scope.added.has(slot) ? ofAdded(slot) : slot;
  }

  function ofNode(node: DraftNode): unknown {
    if (!node.changed) return node.original;
    if (results.has(node)) return results.get(node);
    if (node.kind === 'date') return new Date((node.draft as Date).getTime());
    const result = node.kind === 'list' ? (node.current as unknown[]).slice() : emptyLike(node.original);
    results.set(node, result);
    fill(result, node.kind, node.current, ofSlot);
    return result;
  }

  /** What the handler made stays itself, unless it holds drafts, as `{ ...row }` may. */
  function ofAdded(value: unknown): unknown {
    if (!isObject(value)) return value;
    const node = nodeOf(value);
    if (node) return node.scope === scope ? ofNode(node) : plain(value);
    const kind = kindOf(value);
    if (!kind || kind === 'date') return value;
    if (results.has(value)) return results.get(value);

    results.set(value, value);
    const children =
      kind === 'map' || kind === 'set' ? [...(value as unknown as Entries).values()] : Object.values(value);
    if (children.every((child) => Object.is(ofAdded(child), child))) return value;
    const result = kind === 'list' ? [...(value as unknown as unknown[])] : emptyLike(value);
    results.set(value, result);
    fill(result, kind, value, ofAdded);
    return result;
  }

  return ofNode(root);
}

/** Puts the converted children of `source` into `result`. A list holds them already, and is converted in place. */
function fill(result: object, kind: Kind, source: object, convert: Convert): void {
  if (kind === 'list') {
    const rows = result as unknown[];
    for (let index = 0; index < rows.length; index++) {
      if (isObject(rows[index])) rows[index] = convert(rows[index]);
    }
  } else if (kind === 'map') {
    for (const [key, child] of source as Entries) (result as Entries).set(key, convert(child));
  } else if (kind === 'set') {
    for (const member of (source as Entries).values()) (result as Set<unknown>).add(convert(member));
  } else {
    // These two calls take half the time of one `Reflect.ownKeys`.
    for (const key of [...Object.keys(source), ...Object.getOwnPropertySymbols(source)])
      setOwn(result, key as string, convert((source as Fields)[key]));
  }
}
