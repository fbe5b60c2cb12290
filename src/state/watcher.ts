/** The watchers that read each key of one object. */
export type Readers = Map<unknown, Set<Watcher>>;

/** A property that an expression has read. */
export type Read = [owner: Record<string, unknown>, key: string];

/** Runs of one watcher in one flush. More means that expressions are waking each other in a circle. */
const MOST_RUNS = 100;

/** Woken watchers by depth. Outer ones run first, so nothing runs inside a block that is about to go. */
const woken: Watcher[][] = [];
const afterwards: (() => void)[] = [];
let current: Watcher | undefined;
let batching = false;
let flushCount = 0;

let localFlush = false;

/** Whether the flush under way comes from the page's own assignment, as opposed to the server. */
export const isLocalFlush = (): boolean => localFlush;

/** A function that runs again when something that it read has changed. */
export class Watcher {
  sources: Set<Watcher>[] = [];
  queued = false;
  stopped = false;
  /** What a wake-up calls in place of `run`. A modifier such as `.throttle` sets it. */
  trigger: (() => void) | undefined;
  /** Given a list, the watcher notes in it each property that it reads. */
  reads: Read[] | undefined;
  #flush = 0;
  #runs = 0;

  constructor(
    readonly depth: number,
    readonly effect: () => void,
  ) {}

  run(): void {
    if (this.stopped) return;
    this.#runs = this.#flush === flushCount ? this.#runs + 1 : 0;
    this.#flush = flushCount;
    if (this.#runs > MOST_RUNS)
      return console.error('live-template: expressions change each other in a loop.');
    this.#forget();
    runAs(this, this.effect);
  }

  stop(): void {
    this.stopped = true;
    this.#forget();
  }

  #forget(): void {
    if (!this.sources.length) return;
    for (const source of this.sources) source.delete(this);
    this.sources = [];
  }
}

function runAs<T>(watcher: Watcher | undefined, work: () => T): T {
  const outer = current;
  current = watcher;
  try {
    return work();
  } finally {
    current = outer;
  }
}

export const isWatching = (): boolean => current !== undefined;

export function noteRead(owner: Read[0], key: string): void {
  current?.reads?.push([owner, key]);
}

export function track(readers: Readers, key: unknown): void {
  if (!current) return;
  let watchers = readers.get(key);
  if (!watchers) {
    watchers = new Set();
    readers.set(key, watchers);
  } else if (watchers.has(current)) return;
  watchers.add(current);
  current.sources.push(watchers);
}

/** Call it inside `batch`. */
export function wake(readers: Readers, key: unknown): void {
  const watchers = readers.get(key);
  if (!watchers) return;
  for (const watcher of watchers) {
    if (watcher.queued || watcher === current) continue;
    watcher.queued = true;
    (woken[watcher.depth] ??= []).push(watcher);
  }
}

/** Announces a change to local state. */
export function wakeLocal(readers: Readers, ...keys: unknown[]): void {
  localFlush = true;
  const wakeAll = (): void => keys.forEach((key) => wake(readers, key));
  if (batching) wakeAll();
  else batch(wakeAll);
}

/** Runs `task` when the DOM is complete and in place. Call it inside `batch`. */
export const afterFlush = (task: () => void): void => void afterwards.push(task);

/** Runs `work` unwatched, then every watcher that it woke. */
export function batch<T>(work: () => T): T {
  if (batching) return runAs(undefined, work);
  batching = true;
  try {
    return work();
  } finally {
    flush();
  }
}

function takeWoken(): Watcher | undefined {
  for (const watchers of woken) if (watchers?.length) return watchers.pop();
  return undefined;
}

function flush(): void {
  let done = 0;
  for (let watcher = takeWoken(); watcher || done < afterwards.length; watcher = takeWoken()) {
    try {
      if (watcher) {
        watcher.queued = false;
        if (watcher.trigger) watcher.trigger();
        else watcher.run();
      } else afterwards[done++]!();
    } catch (error) {
      // The others still run, and whoever began the batch is not to blame.
      console.error('live-template:', error);
    }
  }
  if (done) afterwards.length = 0;
  batching = false;
  localFlush = false;
  flushCount++;
}
