import { copyOf } from '../protocol/json-patch.ts';
import { getOwn, idOf, isObject, setOwn } from '../protocol/json.ts';
import { identityOf, recorder, type Edit } from './mirror.ts';

/** By connection, so that all the elements on one show the same. */
const pending = new WeakMap<object, Set<Edit[]>>();

/** Rows are found by identity, since patches move them. An edit to something that is gone does nothing. */
function apply(value: unknown, edit: Edit, depth: number): unknown {
  const [path, id, change] = edit;
  if (!isObject(value)) return value;
  if (depth === path.length) return idOf(value) === id ? change(copyOf(value)) : value;
  const step = path[depth];
  const key = (Array.isArray(value) ? value.findIndex((row) => identityOf(row) === step) : step) as string;
  if (!getOwn(value, key)) return value;
  const copy = copyOf(value);
  setOwn(copy, key, apply(value[key], edit, depth + 1));
  return copy;
}

/** The state, with the edits whose events have no answer yet on top. */
export const withEdits = (connection: object | undefined, state: object): unknown =>
  [...(pending.get(connection!) ?? [])].flat().reduce<unknown>((value, edit) => apply(value, edit, 0), state);

/** Lets `work` assign to the server's state, and returns the function that takes its edits back. */
export function recordEdits(connection: object, work: () => void): () => void {
  const all = pending.get(connection) ?? new Set();
  const edits = (recorder.edits = []);
  pending.set(connection, all.add(edits));
  work();
  recorder.edits = undefined;
  return () => all.delete(edits);
}
