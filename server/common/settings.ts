import { LONGEST_TIMER_MS } from './clock.ts';

/** docs/limits.md has a row for each. */
export const DEFAULT_LIMITS = {
  frameBytes: 1_048_576,
  frameDepth: 64,
  paramsBytes: 65_536,
  eventsPerSecond: 100,
  eventBurst: 500,
  queuedEvents: 1_000,
  queuedBytes: 33_554_432,
  queuedMessages: 10_000,
  subscriptions: 10_000,
  tasks: 100,
  topicsPerSocket: 100,
  rooms: 100_000,
  waitingVisitors: 10_000,
  pollSessions: 10_000,
  bufferedBytes: 4_194_304,
  uploadBytes: 1_000_000_000,
  handlerMs: 10_000,
  roomIdleMs: 600_000,
  resumeMs: 120_000,
  pingMs: 30_000,
  stopMs: 5_000,
};

export type Limits = typeof DEFAULT_LIMITS;

export function resolveLimits(given: Partial<Limits> = {}): Limits {
  const limits = { ...DEFAULT_LIMITS };
  for (const [name, value] of Object.entries(given) as [keyof Limits, unknown][]) {
    if (!Object.hasOwn(limits, name)) {
      throw new Error(`There is no limit "${name}". The limits are: ${Object.keys(limits).join(', ')}.`);
    }
    if (value === undefined) continue;
    if (typeof value !== 'number' || !(value >= 0)) {
      throw new Error(`limits.${name} must be a number, 0 or more. Use Infinity for no limit.`);
    }
    limits[name] = name.endsWith('Ms') ? Math.min(value, LONGEST_TIMER_MS) : value;
  }
  return limits;
}
