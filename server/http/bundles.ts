import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import sirv from 'sirv';
import { packageRoot } from './package-root.ts';

export const isBundle = (path: string): boolean => /^\/live-template(\.[a-z]+)?\.js$/.test(path);

const send = sirv(join(packageRoot, 'dist'), { dev: true, etag: true, gzip: true, brotli: true });

/** Serves the browser's files, which the build has compressed, to pages of any origin. */
export function serveBundle(request: IncomingMessage, response: ServerResponse, next: () => void): void {
  response.setHeader('access-control-allow-origin', '*');
  response.setHeader('vary', 'Accept-Encoding');
  // sirv throws on a range that runs backwards, and nobody needs part of a script.
  delete request.headers.range;
  send(request, response, next);
}
