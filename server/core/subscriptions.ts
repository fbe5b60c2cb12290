import type { Feed } from '../channel.ts';
import type { Subscriber } from './bus.ts';
import type { Services } from './services.ts';

/** A `Feed` as its maker sees it. */
export interface MessageFeed extends Feed {
  /** Returns the function that ends the subscription. */
  subscribe(subscriber: Subscriber): () => void;
}

/** Checks what a user gave to `subscribe` or `unsubscribe`. */
export function toSource(given: string | Feed): string | MessageFeed {
  if (typeof given === 'string' || 'subscribe' in Object(given)) return given as string | MessageFeed;
  throw new TypeError('subscribe and unsubscribe take a topic, or the result of db.changes(…).');
}

const keyOf = (source: string | Feed): string =>
  typeof source === 'string' ? `topic ${source}` : source.key;

/** The subscriptions of one visitor or room, which end with it. */
export class Subscriptions {
  readonly #enders = new Map<string, () => void>();
  #closed = false;

  constructor(
    private readonly services: Pick<Services, 'bus' | 'limits'>,
    private readonly subscriber: Subscriber,
  ) {}

  add(source: string | MessageFeed): void {
    const { bus, limits } = this.services;
    if (this.#closed || this.#enders.has(keyOf(source))) return;
    if (this.#enders.size >= limits.subscriptions)
      throw new RangeError(
        'There are as many subscriptions as limits.subscriptions allows. Unsubscribe from some.',
      );
    const end =
      typeof source === 'string' ? bus.subscribe(source, this.subscriber) : source.subscribe(this.subscriber);
    this.#enders.set(keyOf(source), end);
  }

  remove(source: string | Feed): void {
    this.#enders.get(keyOf(source))?.();
    this.#enders.delete(keyOf(source));
  }

  close(): void {
    this.#closed = true;
    for (const end of this.#enders.values()) end();
  }
}
