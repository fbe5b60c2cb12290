import { createHash } from 'node:crypto';
import { existsSync, readdirSync, readFileSync, type Dirent } from 'node:fs';
import { dirname, join, relative, resolve, sep } from 'node:path';
import { packageRoot } from '../http/package-root.ts';
import { StaticFolder, type StaticOptions } from '../http/static-folder.ts';
import type { Sources } from './sources.ts';

/** A served folder. With `onlyFile`, nothing else in it is served, so it is not searched. */
export type SiteFolder = StaticOptions & { onlyFile?: string };

/** A file's name, which is the same on every machine, and its path. */
export type NamedFile = [name: string, path: string];

/** Pages, scripts and styles. The rest may be data that the running app writes. */
export const SITE_FILE = /\.(html?|m?js|css)$/i;

const DIGEST_LENGTH = 16;

/** An editor or a build may remove a file or a folder while it is being read. */
function unlessGone<T>(read: () => T, otherwise: T): T {
  try {
    return read();
  } catch {
    return otherwise;
  }
}

const mayHoldPages = (parent: string, entry: Dirent): boolean =>
  entry.isDirectory() &&
  !entry.name.startsWith('.') &&
  entry.name !== 'node_modules' &&
  !existsSync(join(parent, entry.name, 'PG_VERSION'));

/** The pages, scripts and styles that are served, and the folders that were searched for them. */
export function listSite(served: SiteFolder[]): { files: NamedFile[]; folders: string[] } {
  const files: NamedFile[] = [];
  const folders: string[] = [];
  for (const options of served.filter(({ root }) => existsSync(root))) {
    const folder = new StaticFolder(options, () => undefined);
    const pending = [''];
    for (const inner of pending) {
      const parent = resolve(options.root, inner);
      folders.push(parent);
      for (const entry of unlessGone(() => readdirSync(parent, { withFileTypes: true }), [])) {
        const name = inner + entry.name;
        if (!options.onlyFile && mayHoldPages(parent, entry)) pending.push(`${name}/`);
        const path = SITE_FILE.test(name) && folder.find(name);
        if (path) files.push([name, path]);
      }
    }
  }
  return { files, folders };
}

/** Depends on the files' names and contents alone, and not on their order, place or times. */
export function digestOf(files: NamedFile[]): string {
  const hash = (content: string | Buffer): string => createHash('sha256').update(content).digest('hex');
  const lines = files.map(([name, path]) => `${name} ${unlessGone(() => hash(readFileSync(path)), '')}`);
  return hash(lines.sort().join('\n')).slice(0, DIGEST_LENGTH);
}

/** The same for two servers that run the same files. Call it once the channels are loaded. */
export function versionOf(sources: Sources, served: SiteFolder[]): string {
  const home = dirname(sources.main);
  return digestOf([
    ...[...sources.all()].map((path): NamedFile => [relative(home, path).replaceAll(sep, '/'), path]),
    ...listSite(served).files,
    ['/live-template.js', join(packageRoot, 'dist/live-template.js')],
  ]);
}
