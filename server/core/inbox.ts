import { jsonEqual, type Json } from '../../src/protocol/json.ts';
import type { Feed } from '../channel.ts';
import type { Subscriber } from './bus.ts';
import type { Hub } from './hub.ts';

export interface Timer {
  ms: number;
  repeat: boolean;
  message: string;
  payload: Json;
}

const keyOf = (source: string | Feed): string =>
  typeof source === 'string' ? `topic ${source}` : source.key;

/** The timers and subscriptions of one visitor or room, which end with it. */
export class Inbox {
  readonly #timers = new Map<string, { timer: Timer; cancel: () => void }>();
  readonly #subscriptions = new Map<string, () => void>();
  #closed = false;

  constructor(
    private readonly hub: Hub,
    private readonly owner: Subscriber,
  ) {}

  subscribe(source: string | Feed): void {
    if (this.#closed || this.#subscriptions.has(keyOf(source))) return;
    const end =
      typeof source === 'string' ? this.hub.bus.subscribe(source, this.owner) : source.subscribe(this.owner);
    this.#subscriptions.set(keyOf(source), end);
  }

  unsubscribe(source: string | Feed): void {
    this.#subscriptions.get(keyOf(source))?.();
    this.#subscriptions.delete(keyOf(source));
  }

  start(timer: Timer): void {
    const { ms, repeat, message, payload } = timer;
    if (this.#closed || (repeat && jsonEqual(this.#timers.get(message)?.timer, timer))) return;
    this.#timers.get(message)?.cancel();
    let handling = false;
    const arm = (): unknown => this.#timers.set(message, { timer, cancel: this.hub.clock.after(ms, fire) });
    const fire = async (): Promise<void> => {
      if (repeat) arm();
      else this.#timers.delete(message);
      // A handler slower than its timer skips ticks, so that they cannot pile up.
      if (handling) return;
      handling = true;
      await this.owner.deliver(message, payload);
      handling = false;
    };
    arm();
  }

  cancel(message: string): void {
    this.#timers.get(message)?.cancel();
    this.#timers.delete(message);
  }

  close(): void {
    this.#closed = true;
    for (const { cancel } of this.#timers.values()) cancel();
    for (const end of this.#subscriptions.values()) end();
  }
}
