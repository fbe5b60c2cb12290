import { randomBytes } from 'node:crypto';
import type { Limits } from './settings.ts';
import type { Visitor } from './visitor.ts';

export const newToken = (): string => randomBytes(18).toString('base64url');

/** Visitors who can resume, by their token, and the grace time of those who lost their link. */
export class Sessions {
  readonly #byToken = new Map<unknown, Visitor>();
  readonly #waiting = new Map<Visitor, NodeJS.Timeout>();

  constructor(private readonly limits: Limits) {}

  get waiting(): number {
    return this.#waiting.size;
  }

  add(visitor: Visitor): void {
    if (visitor.token) this.#byToken.set(visitor.token, visitor);
  }

  resume(token: unknown, topic: string): Visitor | undefined {
    const visitor = this.#byToken.get(token);
    if (visitor?.room.topic !== topic) return undefined;
    this.#stopWaiting(visitor);
    return visitor;
  }

  /** The visitor's link is gone, and they did not say that they were leaving. */
  suspend(visitor: Visitor): void {
    visitor.link = undefined;
    if (!this.#byToken.has(visitor.token)) return void visitor.end();
    this.#waiting.set(visitor, setTimeout(() => void visitor.end(), this.limits.resumeMs).unref());
    if (this.#waiting.size > this.limits.waitingVisitors) void this.#waiting.keys().next().value!.end();
  }

  forget(visitor: Visitor): void {
    this.#stopWaiting(visitor);
    this.#byToken.delete(visitor.token);
  }

  #stopWaiting(visitor: Visitor): void {
    clearTimeout(this.#waiting.get(visitor));
    this.#waiting.delete(visitor);
  }
}
