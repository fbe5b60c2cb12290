import { createHash } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { parse as parseCookies } from 'cookie';
import { getOwn, isObject, isPlain } from '../../src/protocol/json.ts';
import { UNAUTHORIZED } from '../../src/protocol/wire.ts';
import type { AnyChannel, JoinContext, Unchecked } from '../channel.ts';
import { plain } from '../state/plain.ts';
import { Refusal, withinTime } from '../common/failure.ts';

/** What `authorize` and `identity` made of one join. */
export interface Credentials {
  /** A hash of the channel's `identity`, which is all that pages and other servers learn of it. */
  readonly identity?: string;
  readonly locals: Unchecked;
  /** Without an identity: a copy of what `authorize` returned and set, to compare the next join with. */
  readonly evidence?: unknown;
  /** `authorize` found out more than a plain yes, and `identity` did not say who that is. */
  readonly isUnnamed?: boolean;
}

const ANYONE: Credentials = { locals: {} };

/** Credentials that are nested deeper count as different, which also ends a cycle. */
const MAX_DEPTH = 16;

const MAX_TIME_DISTANCE_MS = 20 * 365 * 86_400_000;

/** A word that marks a key as a time, as in `exp`, `expiresAt` or `valid_until`. */
const TIME_WORD = /\b(exp|expir\w+|until|till|valid|deadline|ttl|ends?|after|time|timeout|at|iat|nbf)\b/i;

export function hashIdentity(identity: unknown): string {
  if (typeof identity !== 'string' && typeof identity !== 'bigint' && !Number.isFinite(identity))
    throw new TypeError(
      `An identity is text or a number, such as locals.user.id. This is ${typeof identity}.`,
    );
  return createHash('sha256')
    .update(`identity ${String(identity)}`)
    .digest('base64url');
}

/** Runs the channel's `authorize` and `identity`. Throws a `Refusal` if the visitor may not join. */
export async function authorize(
  channel: AnyChannel,
  join: Omit<JoinContext<Unchecked>, 'locals'>,
  headers: IncomingHttpHeaders,
  handlerMs: number,
): Promise<Credentials> {
  if (!channel.authorize && !channel.identity) return ANYONE;
  const context = { ...join, locals: {}, headers, cookies: parseCookies(headers.cookie ?? '') };
  const result = channel.authorize ? await withinTime(handlerMs, channel.authorize(context)) : true;
  if (!result) throw new Refusal('refused', UNAUTHORIZED);
  const identity: unknown = await withinTime(handlerMs, channel.identity?.(context));
  const { locals } = context;
  if (identity !== undefined && identity !== null) return { identity: hashIdentity(identity), locals };
  // In `return (locals.exp = …)`, only the name under `locals` tells that the result is a time.
  return {
    locals,
    isUnnamed: !channel.identity && (result !== true || Object.keys(locals).length > 0),
    evidence: plain(Object.values(locals).includes(result) ? { locals } : { locals, result }),
  };
}

/** Whether a join may resume the visitor who joined with `before`. */
export function isSameVisitor(before: Credentials, now: Credentials): boolean {
  if (before.identity || now.identity) return before.identity === now.identity;
  return isAlike(before.evidence, now.evidence);
}

/** Milliseconds since 1970, from seconds, milliseconds or ISO text. NaN if it is not a time within some years of now. */
function toTime(value: unknown): number {
  if (typeof value !== 'number' && typeof value !== 'string') return NaN;
  const readings = /^\d{4}-\d\d-\d\d/.test(String(value))
    ? [Date.parse(String(value))]
    : [+value, +value * 1000];
  return readings.find((ms) => Math.abs(ms - Date.now()) < MAX_TIME_DISTANCE_MS) ?? NaN;
}

function isLaterTime(before: unknown, now: unknown, key: string): boolean {
  if (before instanceof Date && now instanceof Date) return now >= before;
  // A larger number alone proves nothing: it may be the next user's id.
  const words = key.replace(/(?<=[a-z])(?=[A-Z])|_/g, ' ');
  return TIME_WORD.test(words) && !/\b(id|user)$/i.test(words) && toTime(now) >= toTime(before);
}

/** The data that an object shows. An instance that shows none may hide a user in private fields. */
function contentOf(value: Record<string, unknown>): unknown {
  if (value instanceof Map || value instanceof Set) return [...value];
  if (typeof value.toJSON === 'function') return (value.toJSON as () => unknown)();
  return Object.keys(value).length ? { ...value } : value;
}

function isAlike(before: unknown, now: unknown, key = '', depth = 0): boolean {
  if (Object.is(before, now) || isLaterTime(before, now, key)) return true;
  if (!isObject(before) || !isObject(now) || depth > MAX_DEPTH) return false;
  if (!isPlain(before) || !isPlain(now)) return isAlike(contentOf(before), contentOf(now), key, depth + 1);
  const keys = Object.keys(before);
  return (
    keys.length === Object.keys(now).length &&
    keys.every(
      (name) => Object.hasOwn(now, name) && isAlike(before[name], getOwn(now, name), name, depth + 1),
    )
  );
}
