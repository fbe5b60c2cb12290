import { dirname, extname, resolve } from 'node:path';
import type { Logger } from '../common/log.ts';
import { Queue } from '../common/queue.ts';
import { reuse } from '../dependencies.ts';
import type { OpenPages } from '../http/open-pages.ts';
import { FolderWatcher } from './folder-watcher.ts';
import { hasImportHooks } from './import-hooks.ts';
import { describeError, loadChannels, type ChannelsFile } from './load-channels.ts';
import { digestOf, listSite, SITE_FILE, type NamedFile, type SiteFolder } from './site-files.ts';
import type { Sources } from './sources.ts';

/** Call it before the first load. */
export function prepareToWatch(): void {
  if (!hasImportHooks)
    throw new Error('--watch needs import hooks. Upgrade to Node 20.6 or Deno 2.9, or later.');
  reuse.opened = new Map();
}

/** A logger whose errors also show on the open pages. */
export const showingErrors = (logger: Logger, pages: OpenPages, sources: Sources): Logger => ({
  warn: (message) => logger.warn(message),
  error(message, ...cause) {
    const detail = cause[0] === undefined ? '' : ` ${describeError(cause[0], sources)}`;
    pages.update({ runError: message + detail });
    return logger.error(message, ...cause);
  },
});

/** Loads the channels again when one of their files changes. */
export function watchChannels(
  sources: Sources,
  pages: OpenPages,
  apply: (file: ChannelsFile) => Promise<void>,
): void {
  const loads = new Queue();
  let isBroken = false;
  const watcher = new FolderWatcher(
    // A failed load may be mended by a new file, which is not among the sources yet.
    (path) => sources.all().has(path) || (isBroken && /\.[cm]?[jt]s$/.test(path)),
    () => void loads.add(reload),
  );
  const watchFolders = (): void => watcher.follow([...sources.all()].map((file) => dirname(file)));

  async function reload(): Promise<void> {
    try {
      const scanned = sources.scan();
      watchFolders();
      sources.forget();
      const file = await loadChannels(sources, scanned);
      // Before the new code runs, so that its own errors stay.
      pages.update({ runError: undefined });
      await apply(file);
      isBroken = false;
      pages.update({ loadError: undefined, loads: pages.status.loads + 1 });
      console.log(`Reloaded ${sources.name}`);
    } catch (error) {
      isBroken = true;
      const loadError = `${(error as Error).message}\nThe code from before keeps running.`;
      pages.update({ loadError });
      console.error(`live-template: ${loadError}`);
    }
  }

  watchFolders();
}

const isStyle = ([name]: NamedFile): boolean => /\.css$/i.test(name);

/** Tells the open pages when a page, a script or a style sheet changes. */
export function watchSite(served: SiteFolder[], pages: OpenPages): void {
  // A name without an extension may be a new folder.
  const watcher = new FolderWatcher((path) => SITE_FILE.test(path) || !extname(path), look);

  function look(): void {
    const { files, folders } = listSite(served);
    watcher.follow([...served.map(({ root }) => resolve(root)), ...folders]);
    const code = digestOf(files.filter((file) => !isStyle(file)));
    // The page may have been the cause, as when it sent the wrong payload.
    if (code !== pages.status.code) pages.update({ code, runError: undefined });
    pages.update({ styles: digestOf(files.filter(isStyle)) });
  }

  look();
}
