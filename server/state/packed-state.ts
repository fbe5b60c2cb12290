import { applyPatch, escapeKey, type Operation } from '../../src/protocol/json-patch.ts';
import { getOwn, isObject, setOwn, type Json, type JsonObject } from '../../src/protocol/json.ts';
import { diff } from './diff.ts';

/**
 * A past state, in little memory. Each version of a long list is an array of its own, so a thousand visitors who left
 * at different times would keep a thousand of them. Here they share one, and each keeps their difference from it.
 */
export interface PackedState {
  readonly base: JsonObject;
  /** As JSON, which is smaller than the objects. */
  readonly patch: string;
}

/** A value that differs by more becomes the one that later states are packed against. */
const MAX_OPERATIONS = 64;
const MAX_CHARACTERS = 4_096;

const isSmall = (patch: Operation[]): boolean =>
  patch.length <= MAX_OPERATIONS && JSON.stringify(patch).length <= MAX_CHARACTERS;

const basesByGroup = new WeakMap<object, Map<string, WeakRef<Json & object>>>();

/** States of the same `group` are much alike. Members that are also in `own` are kept as they are. */
export function pack(state: JsonObject, own: JsonObject | undefined, group: object): PackedState {
  const bases = basesByGroup.get(group) ?? new Map<string, WeakRef<Json & object>>();
  basesByGroup.set(group, bases);
  for (const [key, reference] of bases) if (!reference.deref()) bases.delete(key);
  const packed = { ...state };
  const patch: Operation[] = [];
  for (const [key, value] of Object.entries(state)) {
    if (!isObject(value) || value === getOwn(own, key)) continue;
    const base = bases.get(key)?.deref();
    const operations = base && diff(base, value, `/${escapeKey(key)}`);
    if (operations && isSmall(operations)) {
      setOwn(packed, key, base);
      patch.push(...operations);
    } else bases.set(key, new WeakRef(value));
  }
  return { base: packed, patch: JSON.stringify(patch) };
}

export const unpack = ({ base, patch }: PackedState): JsonObject =>
  applyPatch(base, JSON.parse(patch) as Operation[]) as JsonObject;
