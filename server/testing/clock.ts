import type { Clock } from '../common/clock.ts';

/** Time that passes only when a test says so. */
export class TestClock implements Clock {
  #now = Date.now();
  readonly #timers = new Set<{ due: number; task: () => unknown }>();

  now(): number {
    return this.#now;
  }

  after(ms: number, task: () => unknown): () => void {
    // As in Node, so that a timer which starts itself again lets time move on.
    const timer = { due: this.#now + Math.max(ms, 1), task };
    this.#timers.add(timer);
    return () => void this.#timers.delete(timer);
  }

  /** Fires the timers in order, each after the work of the one before. */
  async advance(ms: number, settle: () => Promise<void>): Promise<void> {
    const end = this.#now + ms;
    for (;;) {
      await settle();
      const [next] = [...this.#timers].filter(({ due }) => due <= end).sort((a, b) => a.due - b.due);
      this.#now = next?.due ?? end;
      if (!next) return;
      this.#timers.delete(next);
      await next.task();
    }
  }
}
