import { toJson } from '../state/snapshot.ts';
import type { Message, Observer } from './plugin.ts';

export interface Subscriber {
  deliver(message: Message): void;
}

/** Carries broadcasts to their subscribers. */
export class Bus {
  readonly #subscribers = new Map<string, Set<Subscriber>>();

  constructor(private readonly observers: readonly Observer[]) {}

  /** Returns the function that ends the subscription. */
  subscribe(topic: string, subscriber: Subscriber): () => void {
    const subscribers = (this.#subscribers.get(topic) ?? new Set()).add(subscriber);
    this.#subscribers.set(topic, subscribers);
    return () => {
      if (subscribers.delete(subscriber) && !subscribers.size) this.#subscribers.delete(topic);
    };
  }

  /** Throws if the broadcast cannot be sent, and otherwise returns the function that sends it. */
  prepare(topic: string, name: string, payload: unknown = {}): () => void {
    if (typeof topic !== 'string' || typeof name !== 'string')
      throw new TypeError(
        `broadcast takes a topic and a message's name, as in broadcast('todo:all', 'added').`,
      );
    const message: Message = { name, payload: toJson(payload, 'payload') ?? null };
    for (const observer of this.observers) observer.checkBroadcast?.();
    return () => {
      for (const observer of this.observers) observer.onBroadcast?.(topic, message);
      this.deliver(topic, message);
    };
  }

  deliver(topic: string, message: Message): void {
    for (const subscriber of this.#subscribers.get(topic) ?? []) subscriber.deliver(message);
  }
}
