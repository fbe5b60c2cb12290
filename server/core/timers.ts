import { jsonEqual, type Json } from '../../src/protocol/json.ts';
import type { Clock } from '../common/clock.ts';
import type { Message } from './plugin.ts';

export interface Timer {
  ms: number;
  repeat: boolean;
  message: string;
  payload: Json;
}

/** The timers of one visitor or room: one for each message. */
export interface Timers {
  start(timer: Timer): void;
  cancel(message: string): void;
  close(): void;
}

export class MemoryTimers implements Timers {
  readonly #running = new Map<string, { timer: Timer; cancel: () => void }>();
  #closed = false;

  /** `onDue` resolves when the message has been handled. */
  constructor(
    private readonly clock: Clock,
    private readonly onDue: (message: Message) => Promise<unknown>,
  ) {}

  start(timer: Timer): void {
    const { ms, repeat, message: name, payload } = timer;
    if (this.#closed || (repeat && jsonEqual(this.#running.get(name)?.timer, timer))) return;
    this.cancel(name);
    let isHandling = false;
    const arm = (): unknown => this.#running.set(name, { timer, cancel: this.clock.after(ms, fire) });
    const fire = async (): Promise<void> => {
      if (repeat) arm();
      else this.#running.delete(name);
      // A handler slower than its timer skips ticks, so that they cannot pile up.
      if (isHandling) return;
      isHandling = true;
      await this.onDue({ name, payload });
      isHandling = false;
    };
    arm();
  }

  cancel(message: string): void {
    this.#running.get(message)?.cancel();
    this.#running.delete(message);
  }

  close(): void {
    this.#closed = true;
    for (const { cancel } of this.#running.values()) cancel();
  }
}
