import type { Json } from '../../../src/protocol/json.ts';
import type { Source } from '../../channel.ts';
import type { WriteWindow } from '../../core/write-window.ts';

/** A `Source` as its maker sees it. */
export interface LiveSource<Value = unknown> extends Source<Value> {
  /** The readings of one follower change together. `onChange` is never called from inside this call. */
  follow(follower: Follower): Following;
  /** Resolves when whatever the follower reads of it from then on shows what was committed in this window. */
  catchUp(follower: Follower, writes: WriteWindow): Promise<void>;
}

export interface Follower {
  onChange(): void;
}

/** What a source holds. Those who follow equal sources share it. */
export interface Reading {
  readonly value: Json | undefined;
  /** Why the value is missing, or may be old. The source has logged it, and it is fit for a client. */
  readonly trouble?: { code: 'failed' | 'unavailable'; message: string };
}

export interface Following {
  /** Nothing, while it loads. */
  readonly reading: Reading | undefined;
  stop(): void;
}
