import { existsSync, realpathSync, statSync } from 'node:fs';
import { basename, join, relative, resolve, sep } from 'node:path';
import { isPageFile, isSecret, originalOf } from './file-kinds.ts';

export interface StaticOptions {
  root: string;
  /** Files that are never served, by their real path. */
  isPrivate?(file: string): boolean;
  /** @internal The real path of the file that `serve` runs. */
  channelsFile?: string;
  /** @internal This is `public/`, which need not exist, and where a `data` folder is the pages' own. */
  isPublicFolder?: boolean;
}

const CHANNELS_FILES = ['ts', 'mts', 'js', 'mjs', 'cjs'].map((extension) => `channels.${extension}`);

/** Gives nothing for a missing file, or a name that no file can have. */
function realPath(path: string): string | undefined {
  try {
    return realpathSync.native(path);
  } catch {
    return undefined;
  }
}

const isInside = (folder: string, file: string): boolean => file.startsWith(join(folder, sep));

/** Decides which of a folder's files the public may have. */
export class StaticFolder {
  readonly #root: string;
  /** The file that the server's own code starts in. */
  readonly #serverFile: string | undefined;

  constructor(
    private readonly options: StaticOptions,
    private readonly warn: (message: string) => void,
  ) {
    if (!options.isPublicFolder && !statSync(options.root, { throwIfNoEntry: false })?.isDirectory()) {
      throw new Error(`There is no folder ${options.root} to serve. Check --static (or the static option).`);
    }
    this.#root = resolve(options.root);
    const [, script] = process.argv;
    this.#serverFile = options.channelsFile ?? (script && (realPath(script) ?? realPath(`${script}.js`)));
  }

  /** The real path of the public file with this name. Links are followed before it is judged. */
  find(name: string): string | undefined {
    const root = realPath(this.#root);
    const file = root && realPath(join(root, name));
    if (!file || !statSync(file, { throwIfNoEntry: false })?.isFile()) return undefined;
    if (!isInside(root, file) || this.#isPrivate(root, file)) return undefined;
    if (isPageFile(basename(file)) || !this.#holdsServer(root)) return file;
    this.warn(
      `${file} was not served, since its folder also holds the server, and pages do not use such files. ` +
        'To publish it, move it to public/, or to another static folder without server code.',
    );
    return undefined;
  }

  #isPrivate(root: string, file: string): boolean {
    const names = relative(root, file).split(sep);
    if (names.some((name) => name.startsWith('.')) || isSecret(basename(file))) return true;
    if (names[0]!.toLowerCase() === 'data' && !this.options.isPublicFolder) return true;
    const isInPostgres = names.some((_, depth) =>
      existsSync(join(root, ...names.slice(0, depth), 'PG_VERSION')),
    );
    if (isInPostgres) return true;
    const paths = new Set([file, originalOf(file)]);
    return [...paths].some((path) => path === this.#serverFile || this.options.isPrivate?.(path));
  }

  #holdsServer(root: string): boolean {
    if (this.#serverFile && isInside(root, this.#serverFile)) return true;
    // Without `serve`, only its name tells which file holds the channels.
    return !this.options.channelsFile && CHANNELS_FILES.some((name) => existsSync(join(root, name)));
  }
}
