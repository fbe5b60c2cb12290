import { statSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import { packageRoot } from './package-root.ts';
import { sendFile } from './send-file.ts';

export const isBundle = (path: string): boolean => /^\/live-template(\.[a-z]{1,32})?\.js$/.test(path);

/** Serves the browser's files, which the build has compressed, to pages of any origin. */
export function serveBundle(request: IncomingMessage, response: ServerResponse, next: () => void): void {
  const { pathname } = new URL(`http://server${request.url}`);
  const accepted = request.headers['accept-encoding'] ?? '';
  const suffixes = [''];
  if (/\bgzip\b/i.test(accepted)) suffixes.unshift('.gz');
  if (/\bbr\b/i.test(accepted)) suffixes.unshift('.br');
  for (const suffix of suffixes) {
    const path = join(packageRoot, 'dist', pathname + suffix);
    const stats = statSync(path, { throwIfNoEntry: false });
    if (!stats) continue;
    response.setHeader('access-control-allow-origin', '*').setHeader('vary', 'Accept-Encoding');
    sendFile(request, response, { path, stats }).catch(() => response.destroy());
    return;
  }
  next();
}
