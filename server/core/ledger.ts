import type { Answer } from '../../src/protocol/wire.ts';

export const ACCEPTED: Answer = { status: 'ok', response: {} };

/** Twice the client's outbox, so only a client that never confirms its answers reaches it. */
export const MAX_KEPT_ANSWERS = 1_000;

/** Which of a visitor's events have run, and the answers that may not have reached them. */
export class Ledger {
  /** The id of the newest event taken in. */
  received = 0;
  /** The client has the answers to all events before this one. */
  oldest = 0;
  readonly #running = new Set<number>();
  /** A plain acceptance needs no entry. */
  readonly answers = new Map<number, Answer>();

  /**
   * `new` is to be run, and `running` will be answered anyway. `gap` means that an earlier event never
   * arrived. For an event that has run, the result is its answer.
   */
  admit(id: number, oldest: number): 'new' | 'running' | 'gap' | Answer {
    this.oldest = oldest;
    for (const kept of this.answers.keys()) {
      if (kept >= oldest && this.answers.size <= MAX_KEPT_ANSWERS) break;
      this.answers.delete(kept);
    }
    if (id <= this.received) return this.#running.has(id) ? 'running' : (this.answers.get(id) ?? ACCEPTED);
    if (id > Math.max(this.received + 1, oldest)) return 'gap';
    this.#running.add((this.received = id));
    return 'new';
  }

  record(id: number, answer: Answer): void {
    this.#running.delete(id);
    if (answer !== ACCEPTED) this.answers.set(id, answer);
  }
}
