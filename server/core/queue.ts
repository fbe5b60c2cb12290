/** Runs jobs one at a time, in order. */
export class Queue {
  #tail: Promise<unknown> | undefined;

  get busy(): boolean {
    return !!this.#tail;
  }

  add<T>(job: () => T | Promise<T>): Promise<T> {
    const result = (this.#tail ?? Promise.resolve()).then(job);
    const release = (): void => {
      if (this.#tail === tail) this.#tail = undefined;
    };
    const tail = (this.#tail = result.then(release, release));
    return result;
  }
}
