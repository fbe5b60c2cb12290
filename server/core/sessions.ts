import { randomBytes } from 'node:crypto';
import type { Clock } from './parts.ts';
import type { Limits } from './settings.ts';
import type { Visitor } from './visitor.ts';

export const newToken = (): string => {
  const bytes = randomBytes(24);
  bytes.writeUIntBE(Date.now(), 0, 6);
  return bytes.toString('base64url');
};

/** When a token was made, or NaN if it is none of ours. The other 144 bits are random. */
export const issuedAt = (token: unknown): number =>
  typeof token === 'string' && /^[\w-]{32}$/.test(token)
    ? Buffer.from(token, 'base64url').readUIntBE(0, 6)
    : NaN;

/** Visitors who can resume, by their token, and the grace time of those who lost their link. */
export class Sessions {
  readonly #byToken = new Map<unknown, Visitor>();
  readonly #waiting = new Map<Visitor, () => void>();

  constructor(
    private readonly limits: Limits,
    private readonly clock: Clock,
  ) {}

  get waiting(): number {
    return this.#waiting.size;
  }

  add(visitor: Visitor): void {
    if (visitor.token) this.#byToken.set(visitor.token, visitor);
  }

  find(token: unknown): Visitor | undefined {
    return this.#byToken.get(token);
  }

  resume(token: unknown, topic: string): Visitor | undefined {
    const visitor = this.#byToken.get(token);
    if (visitor?.room.topic !== topic) return undefined;
    this.#stopWaiting(visitor);
    return visitor;
  }

  /** The visitor's link is gone, and they did not say that they were leaving. */
  suspend(visitor: Visitor): void {
    visitor.detach();
    if (!this.#byToken.has(visitor.token)) return void visitor.end();
    this.#waiting.set(
      visitor,
      this.clock.after(this.limits.resumeMs, () => visitor.end()),
    );
    if (this.#waiting.size > this.limits.waitingVisitors) void this.#waiting.keys().next().value!.end();
  }

  forget(visitor: Visitor): void {
    this.#stopWaiting(visitor);
    if (this.find(visitor.token) === visitor) this.#byToken.delete(visitor.token);
  }

  #stopWaiting(visitor: Visitor): void {
    this.#waiting.get(visitor)?.();
    this.#waiting.delete(visitor);
  }
}
