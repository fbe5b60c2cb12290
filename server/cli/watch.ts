import { existsSync, watch, type FSWatcher } from 'node:fs';
import nodeModule from 'node:module';
import { dirname, join } from 'node:path';
import { Queue } from '../common/queue.ts';
import { reuse } from '../dependencies.ts';
import { loadChannels, type ChannelsFile } from './load-channels.ts';
import type { Sources } from './sources.ts';

/** One save in an editor causes several events, so a reload waits until they have stopped for this long. */
const QUIET_MS = 60;

/** Call it before the first load. */
export function prepareToWatch(): void {
  if (!nodeModule.register) throw new Error('--watch needs Node 20.6 or later. Upgrade Node.');
  reuse.opened = new Map();
}

/** Loads the channels again when one of their files changes. */
export function watchChannels(sources: Sources, apply: (file: ChannelsFile) => Promise<void>): void {
  const watchers: FSWatcher[] = [];
  const loads = new Queue();
  let folders = new Set<string>();
  let timer: NodeJS.Timeout | undefined;
  let isBroken = false;

  function onChange(path: string): void {
    // A failed load may be mended by a new file, which is not among the sources yet.
    const mayMend = isBroken && /\.[cm]?[jt]s$/.test(path);
    if (!mayMend && !folders.has(path) && !sources.all().has(path)) return;
    clearTimeout(timer);
    timer = setTimeout(() => void loads.add(reload), QUIET_MS);
  }

  /** Many editors save by replacing the file, which a watcher on the file itself would not outlive. */
  function watchFolders(): void {
    for (const watcher of watchers.splice(0)) watcher.close();
    folders = new Set([...sources.all()].map((file) => dirname(file)));
    // When a folder is deleted and made again, only its parent's watcher hears of it.
    const parents = [...folders].map((folder) => dirname(folder));
    for (const folder of new Set([...folders, ...parents])) {
      if (!existsSync(folder)) continue;
      const watcher = watch(folder, (_, name) => onChange(join(folder, name ?? '')));
      watchers.push(watcher.on('error', () => undefined));
    }
  }

  async function reload(): Promise<void> {
    try {
      const scanned = sources.scan();
      watchFolders();
      sources.forget();
      await apply(await loadChannels(sources, scanned));
      isBroken = false;
      console.log(`Reloaded ${sources.name}`);
    } catch (error) {
      isBroken = true;
      console.error(`live-template: ${(error as Error).message}\nThe code from before keeps running.`);
    }
  }

  watchFolders();
}
