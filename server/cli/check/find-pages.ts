import { existsSync, readdirSync, statSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';

export const isPage = (path: string): boolean => /\.html?$/i.test(path);

export const isFolder = (path: string): boolean =>
  statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;

function pagesIn(folder: string): string[] {
  return readdirSync(folder, { withFileTypes: true })
    .filter(({ name }) => name !== 'node_modules' && !name.startsWith('.'))
    .sort((a, b) => a.name.localeCompare(b.name))
    .flatMap((entry) => {
      const path = join(folder, entry.name);
      if (entry.isDirectory()) return pagesIn(path);
      return isPage(path) && existsSync(path) ? [path] : [];
    });
}

/** Where `serve` finds pages by itself. */
export const defaultPlaces = (channelsFile: string): string[] =>
  ['index.html', 'public']
    .map((name) => join(dirname(channelsFile), name))
    .filter((path) => existsSync(path));

/** The pages that were named, and those in the folders that were named, each once. */
export function findPages(places: string[]): string[] {
  const pages = places.flatMap((place) => {
    if (!existsSync(place)) throw new Error(`There is no page or folder ${place}. Check the path.`);
    if (/\.[cm]?[jt]sx?$/.test(place) && !isFolder(place))
      throw new Error(`${place} is not a page. Name one channels file first, and then the pages.`);
    return isFolder(place) ? pagesIn(place) : [place];
  });
  return [...new Map(pages.map((page) => [resolve(page), page])).values()];
}
