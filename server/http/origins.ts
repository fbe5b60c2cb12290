import type { IncomingMessage } from 'node:http';
import { quote } from '../common/failure.ts';

function normalize(origin: string): string {
  if (origin === '*' || origin === 'null') return origin;
  if (/^https?:\/\/[^/*]/i.test(origin) && URL.canParse(origin)) return new URL(origin).origin;
  throw new Error(`The origin ${quote(origin)} is not valid. Write it as https://example.com, or * for any.`);
}

/** Only our own pages and the listed origins may connect, since a browser sends our cookies from any site's page. */
export function originCheck(
  listed: readonly string[],
  warn: (message: string) => void,
): (request: IncomingMessage) => boolean {
  const allowed = new Set(listed.map(normalize));
  return ({ headers: { origin, host } }) => {
    if (origin === undefined || allowed.has('*') || allowed.has(origin)) return true;
    const url = URL.canParse(origin) ? new URL(origin) : undefined;
    if (url && url.host === host?.toLowerCase()) return true;
    // People paste the suggested flag into a shell, so it repeats the client's text only if that is a plain origin.
    const shown = /^(null|https?:\/\/[\w.:[\]-]{1,255})$/.test(origin) ? origin : 'URL';
    warn(
      `Refused a connection from ${quote(origin)}. To allow it, add --origin ${shown} (or the origins option).`,
    );
    return false;
  };
}
