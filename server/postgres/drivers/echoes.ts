import { randomUUID } from 'node:crypto';

/**
 * Sends a mark through an ordered feed and waits for it to come back. By then all earlier commits have come
 * too. Done now and then, that is also how a feed that went silent is noticed.
 */
export class Echoes {
  #heartbeat: NodeJS.Timeout | undefined;
  #current: { mark: string; waiters: (() => void)[]; deadline: NodeJS.Timeout } | undefined;
  /** They came after the current mark was sent, so they share the next. */
  #next: (() => void)[] = [];

  constructor(
    private readonly patienceMs: number,
    private readonly send: (mark: string) => Promise<unknown>,
    private readonly onSilence: (error: unknown) => void,
  ) {}

  start(): void {
    this.#heartbeat = setInterval(() => void this.flush(), this.patienceMs);
  }

  flush(): Promise<void> {
    if (!this.#heartbeat) return Promise.resolve();
    return new Promise((resolve) => {
      this.#next.push(resolve);
      this.#sendNext();
    });
  }

  #sendNext(): void {
    if (this.#current || !this.#next.length) return;
    const mark = randomUUID();
    const fail = (error: unknown): unknown => this.#current?.mark === mark && this.onSilence(error);
    // After a stall of this process, the mark may be waiting unread.
    const deadline = setTimeout(() => setImmediate(fail, new Error('it went silent')), this.patienceMs);
    this.#current = { mark, waiters: this.#next.splice(0), deadline };
    this.send(mark).catch(fail);
  }

  /** The feed is busy with earlier commits, so it is not silent. */
  extend(): void {
    this.#current?.deadline.refresh();
  }

  hear(mark: string | undefined): void {
    const current = this.#current;
    if (!current || current.mark !== mark) return;
    this.#current = undefined;
    clearTimeout(current.deadline);
    for (const resolve of current.waiters) resolve();
    this.#sendNext();
  }

  /** Lets everyone who is waiting go. */
  stop(): void {
    clearInterval(this.#heartbeat);
    this.#heartbeat = undefined;
    for (const resolve of this.#next.splice(0)) resolve();
    this.hear(this.#current?.mark);
  }
}
