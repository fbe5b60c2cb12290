import { watch, type FSWatcher } from 'node:fs';
import { dirname, join } from 'node:path';

/** One save in an editor causes several events, so nothing is done until they have stopped for this long. */
const QUIET_MS = 60;

/** Many editors save by replacing the file, which a watcher on the file itself would not outlive. */
export class FolderWatcher {
  readonly #watchers: FSWatcher[] = [];
  #folders = new Set<string>();
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly matters: (path: string) => boolean,
    private readonly onChange: () => void,
  ) {}

  /** Watches these folders, which need not exist, in place of those before. */
  follow(folders: string[]): void {
    for (const watcher of this.#watchers.splice(0)) watcher.close();
    this.#folders = new Set(folders);
    // When a folder is deleted and made again, only its parent's watcher hears of it.
    for (const folder of new Set([...folders, ...folders.map((inner) => dirname(inner))])) {
      try {
        const watcher = watch(folder, (_, name) => this.#note(join(folder, name ?? '')));
        this.#watchers.push(watcher.on('error', () => undefined));
      } catch (error) {
        const { code, message } = error as NodeJS.ErrnoException;
        if (code !== 'ENOENT')
          console.error(`live-template: changes in ${folder} will be missed. ${message}`);
      }
    }
  }

  #note(path: string): void {
    if (!this.#folders.has(path) && !this.matters(path)) return;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(this.onChange, QUIET_MS);
  }
}
