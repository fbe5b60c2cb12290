import { detached } from './clock.ts';

/** Runs jobs one at a time, in order. */
export interface JobQueue {
  readonly busy: boolean;
  add<T>(job: () => T | Promise<T>): Promise<T>;
  /** For a job that nobody awaits and that never fails. It may take much less memory than `add`. */
  post<Argument>(job: (argument: Argument) => unknown, argument: Argument): void;
}

export class Queue implements JobQueue {
  #tail: Promise<unknown> | undefined;
  /** Jobs that were posted in a row, and wait at the end of the queue. They share one promise. */
  #posted: { job(argument: unknown): unknown; argument: unknown }[] | undefined;

  get busy(): boolean {
    return !!this.#tail;
  }

  add<T>(job: () => T | Promise<T>): Promise<T> {
    this.#posted = undefined;
    const result = (this.#tail ?? Promise.resolve()).then(job);
    const release = (): void => {
      if (this.#tail === tail) this.#tail = undefined;
    };
    const tail = (this.#tail = result.then(release, release));
    return result;
  }

  post<Argument>(job: (argument: Argument) => unknown, argument: Argument): void {
    if (this.#posted) return void this.#posted.push({ job, argument });
    const posted = [{ job, argument }];
    const runAll = async (): Promise<void> => {
      if (this.#posted === posted) this.#posted = undefined;
      for (const entry of posted) await entry.job(entry.argument);
    };
    void detached(() => this.add(runAll));
    this.#posted = posted;
  }
}

/** Resolves when the jobs that are in the queue now have run. */
export const drained = (queue: Pick<JobQueue, 'add'>): Promise<void> => queue.add(() => undefined);
