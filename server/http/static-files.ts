import { existsSync, realpathSync, statSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join, relative, sep } from 'node:path';
import sirv from 'sirv';
import type { Logger } from '../core/settings.ts';
import { hasElementWith, type PageRequest, type RenderedPage } from '../prerender/index.ts';
import { isText } from '../text.ts';

export interface StaticOptions {
  root: string;
  /** Files that are never served, by their real path. */
  isPrivate?(file: string): boolean;
}

/** Server code and databases, by name. Browsers cannot run TypeScript, so it can only be server code. */
const PRIVATE_FILE = /^channels\.[cm]?js$|\.([cm]?ts|sqlite3?|db|pem|key)$/i;

const DEEPEST_APP = 16;

function decode(path: string): string | undefined {
  try {
    return decodeURIComponent(path);
  } catch {
    return undefined;
  }
}

export interface PageServices {
  logger: Logger;
  /** For warnings that each request could repeat. */
  warn: (message: string) => void;
  /** Is given only pages that have a `<live-template prerender>`. */
  prerender: (html: string, request: PageRequest) => Promise<RenderedPage>;
}

export class StaticFiles {
  readonly #folders: Folder[];

  constructor(
    folders: (string | StaticOptions)[],
    private readonly services: PageServices,
  ) {
    this.#folders = folders.map((root) => new Folder(typeof root === 'string' ? { root } : root, services));
  }

  serve(request: IncomingMessage, response: ServerResponse, url: URL, next: () => void, index = 0): void {
    const folder = this.#folders[index];
    if (!folder || (request.method !== 'GET' && request.method !== 'HEAD')) return next();
    folder
      .serve(request, response, url, () => this.serve(request, response, url, next, index + 1))
      .catch((error: unknown) => {
        this.services.logger.error('Serving a file failed:', error);
        response.destroy();
      });
  }
}

/** A folder of pages. */
class Folder {
  readonly #root: string;
  readonly #send: ReturnType<typeof sirv>;

  constructor(
    private readonly options: StaticOptions,
    private readonly services: PageServices,
  ) {
    if (!statSync(options.root, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`There is no folder ${options.root} to serve. Check --static (or the static option).`);
    }
    this.#root = realpathSync.native(options.root);
    this.#send = sirv(this.#root, { dev: true, etag: true, extensions: [] });
  }

  #isPublic(file: string): boolean {
    const names = relative(this.#root, file).split(sep);
    // A leading dot also covers "..", which is how anything above the root begins.
    if (!file.startsWith(this.#root) || names.some((name) => name.startsWith('.'))) return false;
    if (names[0]!.toLowerCase() === 'data' || PRIVATE_FILE.test(names.at(-1)!)) return false;
    const inDatabase = names.some((_, depth) =>
      existsSync(join(this.#root, ...names.slice(0, depth), 'PG_VERSION')),
    );
    return !inDatabase && !this.options.isPrivate?.(file);
  }

  /** The real path of the public file that a URL's path names. Links are followed before it is judged. */
  find(path: string): string | undefined {
    const name = decode(path);
    if (name === undefined || /(^|[/\\])\./.test(name)) return undefined;
    for (const candidate of name.endsWith('/') ? [`${name}index.html`] : [name, `${name}.html`]) {
      try {
        const file = realpathSync.native(join(this.#root, candidate));
        if (statSync(file).isFile() && this.#isPublic(file)) return file;
      } catch {
        // No such file, or a name that no file can have.
      }
    }
    return undefined;
  }

  /** The nearest index.html above a path, unless the request is for a missing script, image or the like. */
  #appAbove(path: string, { accept = '' }: IncomingMessage['headers']): string | undefined {
    const names = path.split('/').slice(0, DEEPEST_APP);
    if (path.split('/').at(-1)!.includes('.') && !accept.includes('text/html')) return undefined;
    while (names.pop() !== undefined && names.length) {
      const file = this.find(`${names.join('/')}/`);
      if (file) return file;
    }
    return undefined;
  }

  async #read(file: string): Promise<string> {
    const bytes = await readFile(file).catch(() => Buffer.alloc(0));
    if (isText(bytes)) return bytes.toString();
    this.services.warn(
      `${file} is not UTF-8 text, so it gets no prerendering or deep links. Save it as UTF-8.`,
    );
    return '';
  }

  async serve(request: IncomingMessage, response: ServerResponse, url: URL, next: () => void): Promise<void> {
    const found = this.find(url.pathname);
    if (!found && this.find(`${url.pathname}/`)) {
      return void response
        .writeHead(301, { location: `./${url.pathname.split('/').at(-1)}/${url.search}` })
        .end();
    }
    const file = found ?? this.#appAbove(url.pathname, request.headers);
    const html = file?.endsWith('.html') ? await this.#read(file) : '';
    if (!file || (!found && !hasElementWith('navigate', html))) return next();
    if (hasElementWith('prerender', html)) {
      const page = await this.services.prerender(html, request);
      return void response.writeHead(page.status, page.headers).end(page.html);
    }
    // sirv gets only the path that was judged, and only a range that it can handle.
    request.url = `/${encodeURI(relative(this.#root, file).replaceAll(sep, '/'))}`;
    const [, first, last] = /^bytes=(\d{1,15})-(\d{0,15})$/.exec(request.headers.range ?? '') ?? [];
    if (!first || (last && Number(last) < Number(first))) delete request.headers.range;
    this.#send(request, response, next);
  }
}
