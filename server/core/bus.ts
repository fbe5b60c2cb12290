import { randomUUID } from 'node:crypto';
import type { Json } from '../../src/protocol/json.ts';
import { Refusal } from './failure.ts';
import type { Relay } from './parts.ts';

export interface Subscriber {
  /** A message has an `id` if other servers get it too. */
  deliver(message: string, payload: Json, id?: string): Promise<void>;
}

/** Carries broadcasts to their subscribers. */
export class Bus {
  readonly #subscribers = new Map<string, Set<Subscriber>>();

  constructor(private readonly relay?: Relay) {}

  /** Returns the function that ends the subscription. */
  subscribe(topic: string, subscriber: Subscriber): () => void {
    const subscribers = (this.#subscribers.get(topic) ?? new Set()).add(subscriber);
    this.#subscribers.set(topic, subscribers);
    return () => subscribers.delete(subscriber) && !subscribers.size && this.#subscribers.delete(topic);
  }

  /** Returns the function that sends it. Throws if it could reach only this server's subscribers. */
  prepare(topic: string, message: string, payload: Json): () => void {
    const { relay } = this;
    if (relay && !relay.reachable) {
      throw new Refusal('unavailable', `The server cannot reach ${relay.name}. Try again shortly.`);
    }
    return () => {
      const id = relay && randomUUID();
      relay?.send(topic, message, payload, id!);
      this.deliver(topic, message, payload, id);
    };
  }

  deliver(topic: string, message: string, payload: Json, id?: string): void {
    for (const subscriber of this.#subscribers.get(topic) ?? [])
      void subscriber.deliver(message, payload, id);
  }
}
