/** The stored format. docs/persist.md describes it, and a change to it needs a new version and a migration. */
export interface StoredSession {
  version: 1;
  /** A hash of the socket's URL, the topic and the params. */
  channel: string;
  savedAt: number;
  /** False once its page has closed in good order. */
  isOpen: boolean;
  /** The server's hash of the visitor's identity, or null for none. Absent if no join was answered. */
  identity?: string | null;
  /** The channel tells visitors apart but has no `identity`, so only a resume proves who this was. */
  isUnnamed?: boolean;
  /** The token to resume with. */
  session?: string;
  lastId: number;
  events: StoredEvent[];
  drafts: Drafts;
}

export interface StoredEvent {
  name: string;
  payload: unknown;
  id?: number;
  /** A server may have it. */
  exposed?: boolean;
  /** The fields that it carries. They get their text back if it fails. */
  drafts: Drafts;
}

/** Fields' values, by `keyOf` their field. */
export type Drafts = Record<string, unknown>;

const PREFIX = 'live-template:';
const KEPT_MS = 7 * 86_400_000;

let hasWarned = false;

/** Storage may be full or forbidden. The page then works as it does without `persist`. */
export function guarded<T>(work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!hasWarned)
      console.warn(
        `live-template: persist cannot use this browser's storage, so a reload loses drafts and waiting events. ${String(error)}`,
      );
    hasWarned = true;
    return undefined;
  }
}

export const erase = (id: string): void => guarded(() => localStorage.removeItem(PREFIX + id));

/** Returns whether it could. */
export function write(id: string, session: StoredSession): boolean {
  const isWritten = guarded(() => {
    localStorage.setItem(PREFIX + id, JSON.stringify(session));
    return true;
  });
  // An older copy would send events again that have run since.
  if (!isWritten) erase(id);
  return !!isWritten;
}

/** Nothing if it is missing, damaged, expired, or of a later version, which is left alone. */
export function read(id: string): StoredSession | undefined {
  const text = guarded(() => localStorage.getItem(PREFIX + id));
  if (!text) return undefined;
  try {
    const session = JSON.parse(text) as StoredSession;
    if (session.version > 1) return undefined;
    if (Date.now() - session.savedAt < KEPT_MS && session.drafts && session.events.every(({ name }) => name))
      return session;
  } catch {
    // Erased below.
  }
  erase(id);
  return undefined;
}

/** All that this origin has stored. Reading it erases what has expired. */
export function readAll(): [id: string, session: StoredSession][] {
  const keys = guarded(() => Object.keys(localStorage)) ?? [];
  return keys.flatMap((key) => {
    const id = key.slice(PREFIX.length);
    const session = key.startsWith(PREFIX) && read(id);
    return session ? [[id, session]] : [];
  });
}
