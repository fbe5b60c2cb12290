import { getOwn, jsonEqual } from '../../../src/protocol/json.ts';
import { LONGEST_TIMER_MS, type Clock } from '../../common/clock.ts';
import type { Timer, Timers } from '../../core/timers.ts';
import type { RoomDocument } from './storage.ts';

/** A persisted room's timers are part of its document. Every server waits for them, and the first to lock fires. */
export class StoredTimers implements Timers {
  timers: RoomDocument['timers'] = {};
  #disarm: (() => void) | undefined;
  #closed = false;

  constructor(
    private readonly clock: Clock,
    private readonly onDue: () => Promise<void>,
  ) {}

  start(timer: Timer): void {
    const running = getOwn(this.timers, timer.message);
    if (timer.repeat && running && jsonEqual(running, { ...timer, due: running.due })) return;
    this.timers = { ...this.timers, [timer.message]: { ...timer, due: this.clock.now() + timer.ms } };
  }

  cancel(message: string): void {
    this.timers = Object.fromEntries(Object.entries(this.timers).filter(([name]) => name !== message));
  }

  /** Moves the timers that are due on, and returns them. One that is long overdue fires once. */
  takeDue(): Timer[] {
    const now = this.clock.now();
    const due = Object.values(this.timers).filter((timer) => timer.due <= now);
    for (const timer of due) {
      const next = timer.due + timer.ms > now ? timer.due + timer.ms : now + timer.ms;
      if (timer.repeat) this.timers = { ...this.timers, [timer.message]: { ...timer, due: next } };
      else this.cancel(timer.message);
    }
    return due.sort((a, b) => a.due - b.due);
  }

  arm(atLeastMs: number): void {
    this.#disarm?.();
    const first = Math.min(...Object.values(this.timers).map(({ due }) => due));
    if (this.#closed || first === Infinity) return;
    const ms = Math.min(Math.max(first - this.clock.now(), atLeastMs), LONGEST_TIMER_MS);
    this.#disarm = this.clock.after(ms, this.onDue);
  }

  close(): void {
    this.#closed = true;
    this.#disarm?.();
  }
}
