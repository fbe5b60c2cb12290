import { createReadStream, type Stats } from 'node:fs';
import type { IncomingMessage, OutgoingHttpHeaders, ServerResponse } from 'node:http';
import { pipeline } from 'node:stream/promises';
import { lookup } from 'mrmime';

export interface FileToSend {
  path: string;
  stats: Stats;
  /** The content, if the caller has read it already. */
  bytes?: Buffer;
  headers?: OutgoingHttpHeaders;
}

const ENCODINGS: Record<string, string> = { gz: 'gzip', br: 'br' };

/** `app.js.gz` is a script that the browser unpacks. `backup.tar.gz` is a download, and stays packed. */
function contentHeaders(path: string): OutgoingHttpHeaders {
  const [, unpacked, suffix] = /^(.+)\.(gz|br)$/s.exec(path) ?? [];
  const unpackedType = unpacked && lookup(unpacked);
  if (unpackedType) return { 'content-type': unpackedType, 'content-encoding': ENCODINGS[suffix!] };
  const type = lookup(path);
  return type ? { 'content-type': type } : {};
}

/** The one range that a request asks for. A server may answer any other Range header with the whole file. */
function rangeOf({ headers }: IncomingMessage, size: number): { start: number; end: number } | undefined {
  const [, first, last] = /^bytes=(\d{1,15})-(\d{0,15})$/.exec(headers.range ?? '') ?? [];
  if (!first || (last && Number(last) < Number(first))) return undefined;
  return { start: Number(first), end: Math.min(last ? Number(last) : Infinity, size - 1) };
}

/** Sends a file by its path. Static-file libraries take a URL, and could read another file out of it than was allowed. */
export async function sendFile(
  request: IncomingMessage,
  response: ServerResponse,
  file: FileToSend,
): Promise<void> {
  const { path, stats, bytes } = file;
  const size = bytes?.length ?? stats.size;
  const caching = { etag: `W/"${size}-${stats.mtime.getTime()}"`, 'cache-control': 'no-cache' };
  const range = rangeOf(request, size);
  if (request.headers['if-none-match'] === caching.etag) {
    response.writeHead(304, caching).end();
    return;
  }
  if (range && range.start >= size) {
    response.writeHead(416, { 'content-range': `bytes */${size}` }).end();
    return;
  }

  const { start, end } = range ?? { start: 0, end: size - 1 };
  response.writeHead(range ? 206 : 200, {
    ...contentHeaders(path),
    ...file.headers,
    ...caching,
    ...(range && { 'content-range': `bytes ${start}-${end}/${size}` }),
    'accept-ranges': 'bytes',
    'content-length': end - start + 1,
    'last-modified': stats.mtime.toUTCString(),
  });
  if (bytes || !size || request.method === 'HEAD') {
    response.end(bytes?.subarray(start, end + 1));
    return;
  }
  try {
    await pipeline(createReadStream(path, { start, end }), response);
  } catch (error) {
    // A client may stop a download, so only a failure of the file system is worth reporting.
    if ((error as NodeJS.ErrnoException).syscall) throw error;
  }
}
