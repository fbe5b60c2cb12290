import { randomBytes } from 'node:crypto';

/** 48 bits of the time, and 144 random ones. */
export function newToken(): string {
  const bytes = randomBytes(24);
  bytes.writeUIntBE(Date.now(), 0, 6);
  return bytes.toString('base64url');
}

/** When a token was made, or NaN if it is none of ours. */
export const issuedAt = (token: unknown): number =>
  typeof token === 'string' && /^[\w-]{32}$/.test(token)
    ? Buffer.from(token, 'base64url').readUIntBE(0, 6)
    : NaN;
