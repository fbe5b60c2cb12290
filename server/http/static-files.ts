import { readFile, stat } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from '../common/log.ts';
import { hasElementWith, type PageRequest, type RenderedPage } from '../features/prerender/index.ts';
import { isText } from '../text.ts';
import type { OpenPages } from './open-pages.ts';
import { sendFile } from './send-file.ts';
import { StaticFolder, type StaticOptions } from './static-folder.ts';

export type { StaticOptions };

export interface PageServices {
  logger: Logger;
  /** For warnings that each request could repeat. */
  warn: (message: string) => void;
  /** Is given only pages that have a `<live-template prerender>`. */
  prerender: (html: string, request: PageRequest) => Promise<RenderedPage>;
  openPages?: OpenPages;
}

interface Page {
  path: string;
  bytes: Buffer;
  /** Exact for a page in UTF-8. In another encoding, only the markup is right. */
  html: string;
  isUtf8: boolean;
}

/** How many folders deep an app's index.html is looked for. */
const DEEPEST_APP = 16;
/** Browsers look this far into a page for its encoding. */
const META_BYTES = 1024;
const DECLARED_ENCODING = /<meta\s[^>]*?\bcharset\s*=\s*["']?\s*([\w:.-]+)/i;
const BYTE_ORDER_MARK = '\uFEFF';

/** The file name in a URL's path, unless it is malformed or has a part that starts with a dot. */
function nameIn({ pathname }: URL): string | undefined {
  try {
    const name = decodeURIComponent(pathname);
    return /[/\\]\./.test(name) ? undefined : name;
  } catch {
    return undefined;
  }
}

async function readPage(path: string): Promise<Page> {
  const bytes = await readFile(path);
  const isUtf8 = isText(bytes);
  // Without its NULs, UTF-16 markup reads as ASCII.
  return {
    path,
    bytes,
    isUtf8,
    html: isUtf8 ? bytes.toString() : bytes.toString('latin1').replaceAll('\0', ''),
  };
}

/** A charset in the header overrules the page's own, so it is named only for UTF-8 that claims nothing else. */
function contentTypeOf({ html, isUtf8 }: Page): string {
  const head = html.slice(0, META_BYTES).replace(/<!--.*?-->/gs, '');
  const [, declared = 'utf-8'] = DECLARED_ENCODING.exec(head) ?? [];
  const claimsUtf8 = html.startsWith(BYTE_ORDER_MARK) || /^utf-?8$/i.test(declared);
  return isUtf8 && claimsUtf8 ? 'text/html;charset=utf-8' : 'text/html';
}

/** Serves the files of some folders, with prerendering and deep links for their pages. */
export class StaticFiles {
  readonly #folders: StaticFolder[];

  constructor(
    folders: (string | StaticOptions)[],
    private readonly services: PageServices,
  ) {
    this.#folders = folders.map(
      (folder) => new StaticFolder(typeof folder === 'string' ? { root: folder } : folder, services.warn),
    );
  }

  serve(request: IncomingMessage, response: ServerResponse, url: URL, next: () => void): void {
    const name = nameIn(url);
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    if (!this.#folders.length || !isRead || name === undefined) return next();
    this.#serve(request, response, url, name, next).catch((error: unknown) => {
      this.services.logger.error('Serving a file failed:', error);
      if (response.headersSent) response.destroy();
      else response.writeHead(500, { 'content-type': 'text/plain' }).end('Internal Server Error\n');
    });
  }

  async #serve(
    request: IncomingMessage,
    response: ServerResponse,
    url: URL,
    name: string,
    next: () => void,
  ): Promise<void> {
    for (const folder of this.#folders) {
      const path = name.endsWith('/')
        ? folder.find(`${name}index.html`)
        : (folder.find(name) ?? folder.find(`${name}.html`));
      if (path && /\.html?$/i.test(path)) return this.#sendPage(request, response, await readPage(path));
      if (path) return sendFile(request, response, { path, stats: await stat(path) });
      if (folder.find(`${name}/index.html`)) {
        response.writeHead(301, { location: `./${url.pathname.split('/').at(-1)}/${url.search}` }).end();
        return;
      }
    }
    const app = await this.#appAbove(name, request);
    if (app) await this.#sendPage(request, response, app);
    else next();
  }

  /** For a deep link: the nearest index.html above it, if that page has a `<live-template navigate>`. */
  async #appAbove(name: string, { headers }: IncomingMessage): Promise<Page | undefined> {
    const parts = name.split('/');
    const isMissingAsset = parts.at(-1)!.includes('.') && !headers.accept?.includes('text/html');
    if (isMissingAsset) return undefined;
    const indexes: string[] = [];
    for (let depth = Math.min(parts.length, DEEPEST_APP) - 1; depth > 0; depth--) {
      indexes.push(`${parts.slice(0, depth).join('/')}/index.html`);
    }
    for (const folder of this.#folders) {
      const path = indexes.map((index) => folder.find(index)).find(Boolean);
      const page = path ? await readPage(path) : undefined;
      if (page && hasElementWith('navigate', page.html)) return page;
    }
    return undefined;
  }

  async #sendPage(request: IncomingMessage, response: ServerResponse, page: Page): Promise<void> {
    const { openPages } = this.services;
    const { path, html } = page;
    const bytes = openPages?.addScript(page.bytes, request.headers['sec-fetch-dest']) ?? page.bytes;
    if (hasElementWith('prerender', html)) {
      if (page.isUtf8) {
        const rendered = await this.services.prerender(bytes.toString(), request);
        response.writeHead(rendered.status, rendered.headers).end(rendered.html);
        return;
      }
      this.services.warn(`${path} is not UTF-8 text, so it gets no prerendering. Save it as UTF-8.`);
    }
    const headers = { 'content-type': contentTypeOf(page) };
    // The script's URL changes with other files too, so the page's own time says nothing.
    if (openPages) response.writeHead(200, { ...headers, 'cache-control': 'no-store' }).end(bytes);
    else await sendFile(request, response, { path, bytes, headers, stats: await stat(path) });
  }
}
