import type { JobQueue } from '../../common/queue.ts';

/** A batch holds the room's lock, which other servers may be waiting for. */
const LONGEST_BATCH_MS = 50;

/** Runs jobs one at a time. Those that were waiting together end in one `finish`, and settle only after it. */
export class BatchQueue implements JobQueue {
  readonly #jobs: (() => Promise<() => void>)[] = [];
  busy = false;

  constructor(
    private readonly hooks: {
      before(): void;
      mustEnd(): boolean;
      finish(): Promise<void>;
      apart(work: () => void): void;
    },
  ) {}

  add<T>(job: () => T | Promise<T>): Promise<T> {
    return new Promise((resolve) => {
      this.#jobs.push(async () => {
        const result = (async () => job())();
        await result.catch(() => undefined);
        return () => resolve(result);
      });
      // The loop runs everyone's jobs, so it must not inherit the first caller's transaction.
      if (!this.busy) this.hooks.apart(() => void this.#drain());
    });
  }

  post<Argument>(job: (argument: Argument) => unknown, argument: Argument): void {
    void this.add(() => job(argument));
  }

  async #drain(): Promise<void> {
    this.busy = true;
    while (this.#jobs.length) {
      await new Promise(setImmediate);
      this.hooks.before();
      const settlers = [await this.#jobs.shift()!()];
      // Counted from here, since the first job may have waited long for the lock.
      const end = performance.now() + LONGEST_BATCH_MS;
      while (this.#jobs.length && performance.now() < end && !this.hooks.mustEnd())
        settlers.push(await this.#jobs.shift()!());
      await this.hooks.finish();
      for (const settle of settlers) settle();
    }
    this.busy = false;
  }
}
