import type { Logger } from '../common/log.ts';

/** Runs `options.start`, and later the clean-up that it returned. */
export class StartHook {
  /** Resolves with what the hook returned. */
  #started: Promise<unknown> | undefined;
  #stopped: Promise<void> | undefined;
  #isClosed = false;

  constructor(
    private hook: () => unknown,
    private readonly logger: Logger,
    private readonly patienceMs: number,
  ) {}

  /** Runs the hook, unless it has run. Rejects if it failed. */
  async start(): Promise<void> {
    if (this.#isClosed) return;
    this.#started ??= this.#run();
    await this.#started;
  }

  /** For a caller that cannot wait: a failure goes to the log. */
  startInBackground(): void {
    this.start().catch((error: Error) => this.logger.error('options.start failed:', error.cause));
  }

  /** Cleans up after the hook that ran, and starts another. */
  async replace(hook: () => unknown): Promise<void> {
    await this.#stop();
    if (this.#isClosed) return;
    this.hook = hook;
    this.#started = undefined;
    this.#stopped = undefined;
    this.startInBackground();
    await this.#waitFor(this.start(), 'options.start');
  }

  close(): Promise<void> {
    this.#isClosed = true;
    return this.#stop();
  }

  async #run(): Promise<unknown> {
    const warning = setTimeout(() => {
      this.logger.warn('options.start has not returned yet. Start lasting work in it without awaiting that.');
    }, this.patienceMs);
    try {
      // The hook may use the variable that `createServer(…).attach(…)` is about to be assigned to.
      await Promise.resolve();
      return await this.hook();
    } catch (error) {
      const reason = error instanceof Error ? error.message : String(error);
      throw new Error(`options.start failed: ${reason}`, { cause: error });
    } finally {
      clearTimeout(warning);
    }
  }

  #stop(): Promise<void> {
    this.#stopped ??= this.#waitFor(this.#cleanUp(), 'options.start or its clean-up');
    return this.#stopped;
  }

  async #cleanUp(): Promise<void> {
    // Whoever started the hook has reported its failure.
    const cleanUp = await this.#started?.catch(() => undefined);
    try {
      if (typeof cleanUp === 'function') await (cleanUp as () => unknown)();
    } catch (error) {
      this.logger.error('The clean-up of options.start failed:', error);
    }
  }

  /** Code that hangs must not keep the server from reloading, or its rooms from closing. */
  #waitFor(work: Promise<void>, what: string): Promise<void> {
    return new Promise((resolve) => {
      const deadline = setTimeout(() => {
        this.logger.error(`${what} took longer than limits.handlerMs, so the server went on without it.`);
        resolve();
      }, this.patienceMs);
      const finish = (): void => {
        clearTimeout(deadline);
        resolve();
      };
      work.then(finish, finish);
    });
  }
}
