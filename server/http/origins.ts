import type { IncomingMessage } from 'node:http';
import { quote } from '../core/failure.ts';

function normalize(origin: string): string {
  if (origin === '*' || origin === 'null') return origin;
  if (/^https?:\/\/[^/*]/i.test(origin) && URL.canParse(origin)) return new URL(origin).origin;
  throw new Error(`The origin ${quote(origin)} is not valid. Write it as https://example.com, or * for any.`);
}

/** Decides which pages may connect. A browser sends its cookies with any page's request, so few may. */
export function originCheck(
  listed: readonly string[],
  warn: (message: string) => void,
): (request: IncomingMessage) => boolean {
  const allowed = new Set(listed.map(normalize));
  return ({ headers: { origin, host } }) => {
    if (origin === undefined || allowed.has('*') || allowed.has(origin)) return true;
    const url = URL.canParse(origin) ? new URL(origin) : undefined;
    if (url && url.host === host?.toLowerCase()) return true;
    // The origin is a stranger's text, and this line invites pasting it into a shell.
    const shown = /^(null|https?:\/\/[\w.:[\]-]{1,255})$/.test(origin) ? origin : 'URL';
    warn(
      `Refused a connection from ${quote(origin)}. To allow it, add --origin ${shown} (or the origins option).`,
    );
    return false;
  };
}
