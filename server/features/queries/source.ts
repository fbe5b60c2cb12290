import type { Json } from '../../../src/protocol/json.ts';
import type { Source } from '../../channel.ts';

/** A `Source` as its maker sees it. */
export interface LiveSource<Value = unknown> extends Source<Value> {
  /** `onChange` is never called from inside this call. */
  follow(onChange: () => void): Following;
  /** Resolves when its reading, if anyone follows it, shows all that was committed before this call. */
  catchUp(): Promise<void>;
}

/** What a source holds. Those who follow equal sources share it. */
export interface Reading {
  readonly loading: boolean;
  readonly value: Json | undefined;
  /** Why the value is missing, or may be old. The source has logged it, and it is fit for a client. */
  readonly trouble?: { code: 'failed' | 'unavailable'; message: string };
}

export interface Following {
  readonly reading: Reading;
  stop(): void;
}
