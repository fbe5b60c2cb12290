import { readFileSync, realpathSync, statSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { createJiti } from 'jiti';
import { registerImportHooks } from './import-hooks.ts';

// The user's imports of the kit lead to this copy of it, so their file runs even where nothing is installed.
const jiti = createJiti(import.meta.url, {
  alias: Object.fromEntries(
    Object.entries({
      server: '../index.js',
      postgres: '../postgres/index.js',
      redis: '../redis/index.js',
    }).map(([name, path]) => [`live-template-kit/${name}`, fileURLToPath(new URL(path, import.meta.url))]),
  ),
  interopDefault: false,
  fsCache: false,
});

const OWN_CODE = new URL('../..', import.meta.url);
/** An import of a relative path, or of a `#name` from package.json. */
const LOCAL_IMPORT = /\b(?:from|import|require)\s*\(?\s*['"`]((?:\.{1,2}\/|#)[^'"`]+)['"`]/g;
/** The fixed start of a computed path, such as `./plugins/` in `import('./plugins/' + name)`. */
const COMPUTED_IMPORT =
  /\b(?:import|require)\s*\(\s*['"`]((?:\.{1,2}\/)+[^.'"`$][^'"`$]*)(?:\$\{|['"`]\s*\+)/g;

const isFile = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isFile() ?? false;

const isUsers = (path: string): boolean =>
  !path.includes(`${sep}node_modules${sep}`) && !path.startsWith(fileURLToPath(OWN_CODE));

function resolveImport(specifier: string, importer: string): string | undefined {
  const target = specifier.startsWith('#') ? specifier : join(dirname(importer), specifier);
  const found = jiti.esmResolve(target, { try: true, parentURL: pathToFileURL(importer) });
  const path = found?.startsWith('file:') ? fileURLToPath(found) : found;
  return path && isFile(path) ? realpathSync.native(path) : undefined;
}

/**
 * The channels file and the user's files that it imports, by their real paths. They are never served, and
 * `--watch` reloads them. Their text tells what a handler may import later, and the loaders tell what no text
 * can: the result of a computed path.
 */
export class Sources {
  readonly main: string;
  readonly #files = new Set<string>();
  readonly #computedStarts = new Set<string>();
  readonly #imports = new MessageChannel();
  readonly #reloads = new Int32Array(new SharedArrayBuffer(Int32Array.BYTES_PER_ELEMENT));

  /** `name` is the channels file as the user wrote it. */
  constructor(readonly name: string) {
    if (!isFile(name)) {
      throw new Error(`There is no file ${name}. Check the path, or write one with: live-template init`);
    }
    this.main = realpathSync.native(name);
    registerImportHooks({ port: this.#imports.port2, reloads: this.#reloads, ownCode: OWN_CODE.href });
  }

  /** Reads the imports in the files' text, and returns the files that it reached. */
  scan(): Set<string> {
    const reached = new Set([this.main]);
    for (const file of reached) {
      this.#files.add(file);
      const text = isFile(file) ? readFileSync(file, 'utf8') : '';
      for (const [, specifier] of text.matchAll(LOCAL_IMPORT)) {
        const found = resolveImport(specifier!, file);
        if (found && (isUsers(found) || !specifier!.startsWith('#'))) reached.add(found);
      }
      for (const [, start] of text.matchAll(COMPUTED_IMPORT))
        this.#computedStarts.add(join(dirname(file), start!));
    }
    return reached;
  }

  /** Every file that was found or loaded so far. */
  all(): ReadonlySet<string> {
    const { port1 } = this.#imports;
    for (let next = receiveMessageOnPort(port1); next; next = receiveMessageOnPort(port1)) {
      this.#files.add(fileURLToPath(next.message as string));
    }
    // What jiti compiles, and what is loaded with `require`, does not pass the hooks.
    for (const path of Object.keys(jiti.cache)) {
      if (isUsers(path)) this.#files.add(path);
    }
    return this.#files;
  }

  /** Whether the server has loaded this file, or is written to. */
  includes(file: string): boolean {
    const isComputed =
      /\.([cm]?js|json)$/.test(file) && [...this.#computedStarts].some((start) => file.startsWith(start));
    return isComputed || this.all().has(file);
  }

  import(): Promise<Record<string, unknown>> {
    return jiti.import(this.main);
  }

  /** Makes the next `import` run the files again. */
  forget(): void {
    for (const file of this.all()) delete jiti.cache[file];
    Atomics.add(this.#reloads, 0, 1);
  }
}
