import { existsSync, watch, type FSWatcher } from 'node:fs';
import nodeModule from 'node:module';
import { dirname, join } from 'node:path';
import { Queue } from '../core/queue.ts';
import { reuse } from '../dependencies.ts';
import { collectSources, forgetModules, loadChannels, type ChannelsFile } from './load-channels.ts';

/** An editor's save is several events. */
const QUIET_MS = 60;

const generation = new Int32Array(new SharedArrayBuffer(4));

/** Call it before the first load. */
export function prepareToWatch(): void {
  reuse.opened = new Map();
  const data = { counter: generation.buffer, ownCode: new URL('../..', import.meta.url).href };
  if (!nodeModule.register) throw new Error('--watch needs Node 20.6 or later. Upgrade Node.');
  nodeModule.register('./fresh-imports.js', import.meta.url, { data });
}

/** Loads the channels again when one of their files changes. `sources` is kept current. */
export function watchChannels(
  name: string,
  sources: Set<string>,
  apply: (file: ChannelsFile) => Promise<void>,
): void {
  const watchers: FSWatcher[] = [];
  const loads = new Queue();
  let timer: NodeJS.Timeout | undefined;
  let isBroken = false;

  // Folders, since many editors save by replacing the file.
  function watchFolders(): void {
    for (const watcher of watchers.splice(0)) watcher.close();
    // A folder that was deleted may be made again, which its parent is told of.
    const folders = [...sources].map((source) => dirname(source));
    for (const folder of new Set(
      [...folders, ...folders.map((one) => dirname(one))].filter((one) => existsSync(one)),
    )) {
      const watcher = watch(folder, (_, file) => {
        // What mends a broken load may be a file that is not a source yet.
        const path = join(folder, file ?? '');
        if (!sources.has(path) && !folders.includes(path) && !(isBroken && /\.[cm]?[jt]s$/.test(path)))
          return;
        clearTimeout(timer);
        timer = setTimeout(() => void loads.add(reload), QUIET_MS);
      });
      watchers.push(watcher.on('error', () => undefined));
    }
  }

  async function reload(): Promise<void> {
    watchFolders();
    try {
      for (const source of collectSources([...sources][0]!)) sources.add(source);
      watchFolders();
      forgetModules(sources);
      Atomics.add(generation, 0, 1);
      await apply(await loadChannels(name));
      isBroken = false;
      console.log(`Reloaded ${name}`);
    } catch (error) {
      isBroken = true;
      console.error(`live-template: ${(error as Error).message}\nThe code from before keeps running.`);
    }
  }

  watchFolders();
}
