import { jsonEqual, type Json } from '../../../src/protocol/json.ts';
import { nextMoment, type Moment } from '../../common/moment.ts';
import type { Reading } from '../../features/queries/source.ts';
import { snapshot } from '../../state/snapshot.ts';
import type { Question } from './read-pass.ts';
import type { Reach } from './watched-tables.ts';

/** How recent the results of a pass are. */
export interface Stamp {
  startedAt: Moment;
  /** They show every commit that was signalled before this. */
  asOf: Moment;
}

/** What a result must show to be current. */
export interface Need {
  /** When the last commit that may affect it was signalled. */
  changedAt: Moment;
  /** Only a pass that starts after this will do, as after a lost connection. */
  staleAt: Moment;
}

export const covers = (stamp: Stamp | undefined, { changedAt, staleAt }: Need): boolean =>
  !!stamp && stamp.asOf > changedAt && stamp.startedAt > staleAt;

/** One statement with its parameters and identity, and its latest result. */
export class LiveQuery implements Need {
  changedAt = 0;
  staleAt = 0;
  latest: { reading: Reading; stamp: Stamp } | undefined;
  /** Nothing, until the relations that it reads are known and watched. */
  reach: Reach | undefined;
  isLearning = false;
  /** Why they could not be watched. */
  obstacle: unknown;
  /** Until it has run, it may be. */
  isSlow = true;
  /** Of its last run. */
  failure: { error: unknown; restsUntil: number } | undefined;

  constructor(readonly question: Question) {}

  /** Not all its changes are signalled, so it is run at every poll. */
  get isPolled(): boolean {
    return !!this.failure || !!this.reach?.isPolled;
  }

  markStale(): void {
    this.staleAt = nextMoment();
  }

  /** The latest reading itself if it is equal, so that its followers have nothing to compare. */
  toReading(value: Json | undefined, trouble?: Reading['trouble']): Reading {
    const last = this.latest?.reading;
    if (!last || !jsonEqual(value, last.value)) return { value: snapshot(value, 'rows'), trouble };
    return trouble === last.trouble ? last : { value: last.value, trouble };
  }
}
