import { AsyncResource } from 'node:async_hooks';

/** The time of the channels' timers, grace times and idle times. */
export interface Clock {
  now(): number;
  /** Returns the function that cancels it. It does not keep the process alive. */
  after(ms: number, callback: () => unknown): () => void;
}

/** `setTimeout` fires at once when given more than this. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

const ROOT_CONTEXT = new AsyncResource('live-template');

/** Runs `work` outside the caller's async context, so that it does not join the caller's database transaction. */
export const detached = <T>(work: () => T): T => ROOT_CONTEXT.runInAsyncScope(work);

export const systemClock: Clock = {
  now: Date.now,
  after(ms, callback) {
    const timer = setTimeout(() => detached(callback), ms).unref();
    return () => clearTimeout(timer);
  },
};
