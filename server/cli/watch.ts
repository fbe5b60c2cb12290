import { watch, type FSWatcher } from 'node:fs';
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
  const watchers = new Map<string, FSWatcher>();
  const loads = new Queue();
  let timer: NodeJS.Timeout | undefined;
  let isBroken = false;

  // Folders, since many editors save by replacing the file.
  function watchFolders(): void {
    for (const folder of [...sources].map((source) => dirname(source))) {
      if (watchers.has(folder)) continue;
      const watcher = watch(folder, (_, file) => {
        // What mends a broken load may be a file that is not a source yet.
        if (!file || !(sources.has(join(folder, file)) || (isBroken && /\.[cm]?[jt]s$/.test(file)))) return;
        clearTimeout(timer);
        timer = setTimeout(() => void loads.add(reload), QUIET_MS);
      });
      watchers.set(
        folder,
        watcher.on('error', () => watchers.delete(folder)),
      );
    }
  }

  async function reload(): Promise<void> {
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
