import { isRecord } from '../../../src/protocol/json.ts';
import { quoteLiteral } from './sql.ts';

/** Who statements run as, for row-level security. */
export interface IdentityOptions {
  role?: string;
  /** As in `{ 'app.user': 7 }`. An object is set as its JSON. */
  settings?: Record<string, string | number | bigint | boolean | object>;
}

/** Settings by name, with the role as the last. To Postgres, `role` is a setting too. */
export type Identity = readonly (readonly [name: string, value: string | null])[];

const EXAMPLE = `as in db.as({ role: 'member', settings: { 'app.user': user.id } })`;

function toSetting([name, value]: [string, unknown]): Identity[number] {
  if (/^(role|session_authorization)$/i.test(name))
    throw new TypeError(`"${name}" cannot be among the settings. Give the role by itself, ${EXAMPLE}.`);
  const isPlain = isRecord(value) || Array.isArray(value);
  if (value instanceof Promise || !(isPlain || /^(string|number|bigint|boolean)$/.test(typeof value)))
    throw new TypeError(
      `The setting "${name}" has no value that can be set (${String(value)}). For nobody, give ''.`,
    );
  const text = isPlain ? JSON.stringify(value) : String(value);
  if (`${name}${text}`.includes('\0')) throw new TypeError(`A setting cannot hold a NUL character.`);
  return [name.toLowerCase(), text];
}

/** Anything doubtful is refused, because a missing role or setting would run with the server's own rights. */
export function checkIdentity(given: unknown): Identity {
  const { role, settings = {}, ...rest } = isRecord(given) ? given : { given };
  if (Object.keys(rest).length || !isRecord(settings))
    throw new TypeError(`db.as takes a role, settings or both, ${EXAMPLE}.`);
  const identity = Object.entries(settings)
    .map(toSetting)
    .sort(([a], [b]) => (a < b ? -1 : 1));
  if (!('role' in (given as object)) && identity.length) return identity;
  // Postgres reads "none" as the role that we connected with.
  if (typeof role !== 'string' || !role || role === 'none' || role.includes('\0'))
    throw new TypeError(`db.as needs the name of a role, or settings and no role, ${EXAMPLE}.`);
  return [...identity, ['role', role]];
}

/** The statement that takes on an identity until the transaction ends. A null puts a setting back to its default. */
export const scriptToAssume = (identity: Identity): string =>
  `select ${identity
    .map(
      ([name, value]) =>
        `pg_catalog.set_config(${quoteLiteral(name)}, ${value === null ? 'null' : quoteLiteral(value)}, true)`,
    )
    .join(', ')}`;

/** The statement that reads the present values of what an identity sets. */
export const scriptToRead = (identity: Identity): string =>
  `select ${identity.map(([name]) => `pg_catalog.current_setting(${quoteLiteral(name)}, true)`).join(', ')}`;
