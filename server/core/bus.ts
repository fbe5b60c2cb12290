import type { Json } from '../../src/protocol/json.ts';

export interface Subscriber {
  deliver(message: string, payload: Json): Promise<void>;
}

/** Carries broadcasts to their subscribers. */
export class Bus {
  readonly #subscribers = new Map<string, Set<Subscriber>>();

  subscribe(topic: string, subscriber: Subscriber): void {
    this.#subscribers.set(topic, (this.#subscribers.get(topic) ?? new Set()).add(subscriber));
  }

  unsubscribe(topic: string, subscriber: Subscriber): void {
    const subscribers = this.#subscribers.get(topic);
    if (subscribers?.delete(subscriber) && !subscribers.size) this.#subscribers.delete(topic);
  }

  publish(topic: string, message: string, payload: Json): void {
    for (const subscriber of this.#subscribers.get(topic) ?? []) void subscriber.deliver(message, payload);
  }
}
