import { createHash, randomBytes } from 'node:crypto';
import type { User } from './users.ts';

export const SESSION_MS = 8 * 60 * 60 * 1000;

export interface Session {
  user: User;
  expiresAt: number;
}

/** It outlasts a reload under `serve --watch`, which runs this file again. */
const kept = globalThis as { accountSessions?: Map<string, Session> };

/** By the hash of their id, so that a copy of this store signs nobody in. */
const sessions = (kept.accountSessions ??= new Map<string, Session>());

const keyOf = (id: string): string => createHash('sha256').update(id).digest('base64url');

/** Returns the session's id, which only the browser keeps. */
export function startSession(user: User): string {
  for (const [key, { expiresAt }] of sessions) if (expiresAt <= Date.now()) sessions.delete(key);
  const id = randomBytes(32).toString('base64url');
  sessions.set(keyOf(id), { user, expiresAt: Date.now() + SESSION_MS });
  return id;
}

export function findSession(id = ''): Session | undefined {
  const session = sessions.get(keyOf(id));
  return session && session.expiresAt > Date.now() ? session : undefined;
}

/** Returns whose session it was. */
export function endSession(id = ''): User | undefined {
  const session = sessions.get(keyOf(id));
  sessions.delete(keyOf(id));
  return session?.user;
}
