import { getOwn, jsonEqual } from '../../../src/protocol/json.ts';
import { LONGEST_TIMER_MS } from '../../common/clock.ts';
import { hasHandler } from '../../core/messages.ts';
import type { StoredRoom } from '../../core/store.ts';
import type { Timer, Timers } from '../../core/timers.ts';
import type { RoomDocument } from './storage.ts';

/** A persisted room's timers are part of its document. Every server waits for them, and the first to lock fires. */
export class StoredTimers implements Timers {
  timers: RoomDocument['timers'] = {};
  #disarm: (() => void) | undefined;
  #closed = false;

  constructor(
    private readonly room: StoredRoom,
    private readonly onDue: () => Promise<void>,
  ) {}

  start(timer: Timer): void {
    const running = getOwn(this.timers, timer.message);
    if (timer.repeat && running && jsonEqual(running, { ...timer, due: running.due })) return;
    this.timers = {
      ...this.timers,
      [timer.message]: { ...timer, due: this.room.services.clock.now() + timer.ms },
    };
  }

  cancel(message: string): void {
    this.timers = Object.fromEntries(Object.entries(this.timers).filter(([name]) => name !== message));
  }

  /** The earliest first. During a deploy, one that this server has no handler for is left to a server that has. */
  #handled(): RoomDocument['timers'][string][] {
    return Object.values(this.timers)
      .filter(({ message }) => hasHandler(this.room, message))
      .sort((a, b) => a.due - b.due);
  }

  /** Gives the timers that are due, and moves each on as it is taken. One that is long overdue fires once. */
  *takeDue(): Generator<Timer> {
    const now = this.room.services.clock.now();
    for (const timer of this.#handled().filter(({ due }) => due <= now)) {
      // An earlier one's handler has cancelled or replaced it.
      if (this.timers[timer.message] !== timer) continue;
      const next = timer.due + timer.ms > now ? timer.due + timer.ms : now + timer.ms;
      if (timer.repeat) this.timers = { ...this.timers, [timer.message]: { ...timer, due: next } };
      else this.cancel(timer.message);
      yield timer;
    }
  }

  arm(atLeastMs: number): void {
    this.#disarm?.();
    const [first] = this.#handled();
    if (this.#closed || !first) return;
    const { clock } = this.room.services;
    const ms = Math.min(Math.max(first.due - clock.now(), atLeastMs), LONGEST_TIMER_MS);
    this.#disarm = clock.after(ms, this.onDue);
  }

  close(): void {
    this.#closed = true;
    this.#disarm?.();
  }
}
