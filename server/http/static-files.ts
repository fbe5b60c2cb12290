import { existsSync, realpathSync, statSync } from 'node:fs';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { join, relative, sep } from 'node:path';
import sirv from 'sirv';

export interface StaticOptions {
  root: string;
  /** Files that are never served, by their real path. */
  isPrivate?(file: string): boolean;
}

/** Server code and databases, by name. Browsers cannot run TypeScript, so it can only be server code. */
const PRIVATE_FILE = /^channels\.[cm]?js$|\.([cm]?ts|sqlite3?|db|pem|key)$/i;

function decode(path: string): string | undefined {
  try {
    return decodeURIComponent(path);
  } catch {
    return undefined;
  }
}

/** A folder of pages. */
export class StaticFiles {
  readonly #root: string;
  readonly #send: ReturnType<typeof sirv>;

  constructor(private readonly options: StaticOptions) {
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

  serve(request: IncomingMessage, response: ServerResponse, url: URL, next: () => void): void {
    const file = this.find(url.pathname);
    if (file) {
      // sirv gets only the path that was judged, and only a range that it can handle.
      request.url = `/${encodeURI(relative(this.#root, file).replaceAll(sep, '/'))}`;
      const [, first, last] = /^bytes=(\d{1,15})-(\d{0,15})$/.exec(request.headers.range ?? '') ?? [];
      if (!first || (last && Number(last) < Number(first))) delete request.headers.range;
      this.#send(request, response, next);
    } else if (this.find(`${url.pathname}/`)) {
      response.writeHead(301, { location: `./${url.pathname.split('/').at(-1)}/${url.search}` }).end();
    } else next();
  }
}
