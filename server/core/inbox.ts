import { jsonEqual, type Json } from '../../src/protocol/json.ts';
import type { Bus, Subscriber } from './bus.ts';

export interface Timer {
  ms: number;
  repeat: boolean;
  message: string;
  payload: Json;
}

/** The timers and subscriptions of one visitor or room, which end with it. */
export class Inbox {
  readonly #timers = new Map<string, { timer: Timer; handle: NodeJS.Timeout }>();
  readonly #topics = new Set<string>();
  #closed = false;

  constructor(
    private readonly bus: Bus,
    private readonly owner: Subscriber,
  ) {}

  subscribe(topic: string): void {
    if (this.#closed) return;
    this.#topics.add(topic);
    this.bus.subscribe(topic, this.owner);
  }

  unsubscribe(topic: string): void {
    this.#topics.delete(topic);
    this.bus.unsubscribe(topic, this.owner);
  }

  start(timer: Timer): void {
    const { ms, repeat, message, payload } = timer;
    if (this.#closed || (repeat && jsonEqual(this.#timers.get(message)?.timer, timer))) return;
    this.cancel(message);
    let handling = false;
    const handle = setInterval(() => {
      if (!repeat) this.cancel(message);
      // A handler slower than its timer skips ticks, so that they cannot pile up.
      if (handling) return;
      handling = true;
      void this.owner.deliver(message, payload).then(() => (handling = false));
    }, ms);
    this.#timers.set(message, { timer, handle });
  }

  cancel(message: string): void {
    clearInterval(this.#timers.get(message)?.handle);
    this.#timers.delete(message);
  }

  close(): void {
    this.#closed = true;
    for (const message of this.#timers.keys()) this.cancel(message);
    for (const topic of this.#topics) this.unsubscribe(topic);
  }
}
