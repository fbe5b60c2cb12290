import type { Json } from '../../src/protocol/json.ts';

/** A value that keeps itself current, such as `db.live(…)`. */
export interface Source<Value = unknown> {
  /** Equal sources have equal keys. */
  readonly key: string;
  /** Only its type counts. */
  readonly result?: Value;
  /** @internal `onChange` is never called from inside this call. */
  follow(onChange: () => void): Following;
  /** @internal Resolves when its reading, if anyone follows it, shows all that was committed before this call. */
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
