import { statSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join } from 'node:path';
import type { Duplex } from 'node:stream';
import { WebSocketServer } from 'ws';
import { WATCH_PATH, type WatchStatus } from '../../src/protocol/watch.ts';
import { packageRoot } from './package-root.ts';
import { sendFile } from './send-file.ts';

const SCRIPT = join(packageRoot, 'dist/watch.js');

/** All that may come before a page's first `<meta>`, read as Latin-1 or as UTF-16. */
const PAGE_START =
  /^(?:\xEF\xBB\xBF|\uFEFF|\s|<!--.*?-->|<[!?][^>]*>|<(?:html|head)\b(?:[^>"']|"[^"]*"|'[^']*')*>)*/is;

/** HTML that a script fetches is not a page. */
const isForScript = (destination: unknown): boolean => destination === 'empty';

/** The pages that `serve --watch` has served. Each gets a script, and a socket that keeps it told of the status. */
export class OpenPages {
  status: WatchStatus = { code: '', styles: '', loads: 0 };
  readonly #sockets = new WebSocketServer({ noServer: true, maxPayload: 1024 });
  readonly socketPath: string;

  /** `base` is the path of the channels' socket. */
  constructor(base: string) {
    this.socketPath = base + WATCH_PATH;
  }

  update(change: Partial<WatchStatus>): void {
    const before = JSON.stringify(this.status);
    this.status = { ...this.status, ...change };
    const text = JSON.stringify(this.status);
    if (text !== before) for (const socket of this.#sockets.clients) socket.send(text);
  }

  /**
   * Adds the script at the very start, since a policy in a `<meta>` applies only to what follows it. Its URL says
   * which files the page was made from. No other byte changes, whatever the encoding.
   */
  addScript(page: Buffer, destination: unknown, nonce?: string): Buffer {
    const isBigEndian = page[0] === 0xfe;
    if (isForScript(destination) || isBigEndian) return page;
    const encoding = page[0] === 0xff ? 'utf16le' : 'latin1';
    const { code, styles } = this.status;
    const source = `${this.socketPath}.js?code=${code}&amp;styles=${styles}`;
    const script = `<script src="${source}"${nonce ? ` nonce="${nonce}"` : ''}></script>`;
    return Buffer.from(
      page.toString(encoding).replace(PAGE_START, (start) => start + script),
      encoding,
    );
  }

  /** For the answers of `options.fetch`. */
  async addScriptTo(request: Request, response: Response): Promise<Response> {
    const headers = new Headers(response.headers);
    const isPage =
      /^text\/html\b/i.test(headers.get('content-type') ?? '') && !headers.has('content-encoding');
    const destination = request.headers.get('sec-fetch-dest');
    if (!isPage || !response.body || isForScript(destination)) return response;
    const [, nonce] =
      /script-src[^;]*'nonce-([\w+/=-]+)'/.exec(headers.get('content-security-policy') ?? '') ?? [];
    for (const name of ['content-length', 'etag', 'last-modified']) headers.delete(name);
    headers.set('cache-control', 'no-store');
    const page = this.addScript(Buffer.from(await response.arrayBuffer()), destination, nonce);
    return new Response(new Uint8Array(page), { status: response.status, headers });
  }

  /** Returns whether the request was for the script. */
  serveScript(path: string, request: IncomingMessage, response: ServerResponse): boolean {
    if (path !== `${this.socketPath}.js`) return false;
    sendFile(request, response, { path: SCRIPT, stats: statSync(SCRIPT) }).catch(() => response.destroy());
    return true;
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer): void {
    this.#sockets.handleUpgrade(request, stream, head, (socket) => {
      socket.on('error', () => socket.terminate());
      socket.on('message', () => this.update({ runError: undefined }));
      socket.send(JSON.stringify(this.status));
    });
  }

  close(): void {
    this.#sockets.close();
    for (const socket of this.#sockets.clients) socket.terminate();
  }
}
