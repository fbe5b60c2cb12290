import { copyOf } from '../protocol/json-patch.ts';
import { getOwn, idOf, isObject, setOwn } from '../protocol/json.ts';
import { identityOf, type Edit } from './mirror.ts';

interface EditLog {
  /** The edits of each event that has no answer yet. */
  pending: Set<Edit[]>;
  /** Those of the event whose `:optimistic` is running now. */
  open?: Edit[];
}

/** By connection, so that all the elements on one show the same. */
const logs = new WeakMap<object, EditLog>();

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
export function withEdits(connection: object | undefined, state: object): unknown {
  const pending = connection && logs.get(connection)?.pending;
  if (!pending?.size) return state;
  return [...pending].flat().reduce<unknown>((value, edit) => apply(value, edit, 0), state);
}

/** Where assignments to a connection's state go, during `recordEdits`. */
export const openEdits = (connection: object | undefined): Edit[] | undefined =>
  connection && logs.get(connection)?.open;

/** Lets `work` assign to the server's state, and returns the function that takes its edits back. */
export function recordEdits(connection: object, work: () => void): () => void {
  const log: EditLog = logs.get(connection) ?? { pending: new Set() };
  const edits: Edit[] = [];
  logs.set(connection, log);
  log.pending.add(edits);
  log.open = edits;
  try {
    work();
  } finally {
    log.open = undefined;
  }
  return () => log.pending.delete(edits);
}
