import type { LiveError } from './live-error.ts';
import { outcomeUnknown, type Entry, type Outbox } from './outbox.ts';

/** A channel does one thing at a time, so a state message this long after an answer shows that the handler is done. */
const CONFIRMED_MS = 3_000;
/** A failure this long after an answer is taken for something else's. */
const FORGOTTEN_MS = 60_000;

interface Answer {
  entry: Entry;
  time: number;
  /** It came before the event can have reached the server. */
  isEarly: boolean;
}

/**
 * A plain LiveState server answers no event, so the state message that follows one stands for its answer. That
 * may be a tick or a broadcast instead. Two things guard against it: a heartbeat, which tells what was sent
 * before the event arrived, and revoking an answer when a failure follows. `lvs_refresh` would be an exact
 * marker, but LiveState skips its encoder for it, so it crashes a channel whose state holds plain structs.
 */
export class ImpliedAnswers {
  readonly #outbox: Outbox;
  /** The answers that may yet be revoked, oldest first. */
  #doubtful: Answer[] = [];
  /** The events whose state message has come, and is not on screen yet. */
  #due: Entry[] = [];
  /** The events up to this id have reached the server. */
  #reachedId = 0;
  #pushesUnasked = false;
  /** The next state message belongs to a handler whose error has come. */
  #followsError = false;

  constructor(outbox: Outbox) {
    this.#outbox = outbox;
  }

  /** Call before an event is sent. Returns what to run when a heartbeat that is sent ahead of it comes back. */
  noteSend(): () => void {
    const { lastId } = this.#outbox;
    this.#doubtful = this.#doubtful.filter(({ isEarly }) => isEarly);
    return () => (this.#reachedId = lastId);
  }

  #hasReached({ id }: Entry): boolean {
    return id! <= this.#reachedId;
  }

  /** The event that a message which comes now may be about. */
  #current(): Entry | undefined {
    const entry = [...this.#outbox.entries].find((entry) => entry.sent && !this.#due.includes(entry));
    this.#pushesUnasked ||= !entry;
    return entry && (!this.#pushesUnasked || this.#hasReached(entry)) ? entry : undefined;
  }

  noteState(): void {
    const entry = !this.#followsError && this.#current();
    const now = Date.now();
    this.#followsError = false;
    this.#doubtful = this.#doubtful.filter(
      ({ entry, time }) => now - time < CONFIRMED_MS || !this.#hasReached(entry),
    );
    if (!entry) return;
    this.#due.push(entry);
    this.#doubtful.push({ entry, time: now, isEarly: !this.#hasReached(entry) });
  }

  /** Call once the state is on screen. */
  settle(): void {
    for (const entry of this.#due.splice(0)) this.#outbox.settle(entry);
  }

  /** Fails the event whose handler has called `push_error`. Returns whether there was one. */
  noteError(error: LiveError): boolean {
    if (this.#followsError) return false;
    const entry = this.#current();
    const wasRevoked = this.#revoke(({ isEarly }) => isEarly || !entry, error);
    this.#outbox.settle(entry, error);
    this.#followsError = wasRevoked || !!entry;
    return this.#followsError;
  }

  /** The join is over. After a crash, any recent event may be the one that caused it. */
  interrupt(hasCrashed?: boolean): void {
    this.#revoke(({ entry }) => hasCrashed || !this.#hasReached(entry));
    this.#due = [];
    this.#followsError = false;
  }

  /** Fails the suspects after all, newest first, and lets the other answers stand. */
  #revoke(isSuspect: (answer: Answer) => boolean, error?: LiveError): boolean {
    const suspects = this.#doubtful
      .splice(0)
      .filter((answer) => isSuspect(answer) && Date.now() - answer.time < FORGOTTEN_MS);
    for (const { entry } of suspects.reverse()) {
      const failure = error ?? outcomeUnknown(entry);
      this.#outbox.entries.delete(entry);
      entry.revoke?.(failure);
      entry.settle(failure);
    }
    return suspects.length > 0;
  }
}
