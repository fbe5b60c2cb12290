import type { Session } from '../statements/session.ts';
import type { Head, News, Progress } from './storage.ts';

/** The turns that share one transaction. They have changed the room's memory, and nobody has seen that yet. */
export class Batch {
  session: Session | undefined;
  head: Head | undefined;
  /** Why it cannot commit. */
  failure: Error | undefined;
  /** Another server may have run one of its events, so a failure does not mean that none counted. */
  mayRepeat = false;
  /**
   * A handler's statements may hold locks until the commit. If a later turn took more, the two could deadlock with
   * another transaction where neither would alone, so the batch ends here.
   */
  holdsLocks = false;
  readonly news: News[] = [];
  readonly senders = new Map<string, { progress: Progress; keepMs: number }>();
  /** They must show the batch's writes before its events are answered. */
  readonly views = new Set<{ catchUp(): Promise<unknown> }>();
  readonly undo: (() => void)[] = [];
  readonly afterCommit: ((failure?: Error) => unknown)[] = [];

  /** Runs our own statements. If they fail, the batch does. */
  async guard<T>(work: () => Promise<T>): Promise<T> {
    if (this.failure) throw this.failure;
    try {
      return await work();
    } catch (error) {
      throw (this.failure ??= error as Error);
    }
  }
}
