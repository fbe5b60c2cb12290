import { jsonEqual, type Json } from '../../../src/protocol/json.ts';
import type { Reading } from '../../features/queries/source.ts';
import { snapshot } from '../../state/snapshot.ts';
import type { Question, Visibility } from './read-pass.ts';

/** Who follows a query. One that needs `txids` makes each refresh wait until all of them are known. */
export interface Follower {
  onChange(cause?: { txids: number[]; visibility: Visibility }): void;
  needsTxids?: boolean;
}

/** One statement with its parameters, and its latest result. */
export class LiveQuery implements Reading {
  loading = true;
  value: Json | undefined;
  trouble: Reading['trouble'];
  tables = new Set<number>();
  /** It is run at every poll, because it failed or because not all its changes are signalled. */
  polled = false;
  /** After a failure, it is not run before this time. */
  restsUntil = 0;
  /** Its tables are being learned, after which it runs again. */
  learning = false;
  /** So that an error that repeats is logged once. */
  logged: string | undefined;
  readonly followers = new Set<Follower>();

  constructor(readonly question: Question) {}

  /** Returns whether that changed anything. */
  set(value: Json | undefined, trouble?: Reading['trouble']): boolean {
    const isSame = jsonEqual(value, this.value);
    if (isSame && !this.loading && trouble?.message === this.trouble?.message) return false;
    if (!isSame) this.value = snapshot(value, 'rows');
    this.loading = false;
    this.trouble = trouble;
    return true;
  }
}
