import { create } from 'mutative';

export interface Draft<T> {
  /** Reads and writes as the original would, and leaves the original as it was. */
  readonly value: T;
  /** Ends the draft, and returns the result. What did not change is shared with the original. */
  finish(): T;
}

export function draftOf<T extends object>(original: T): Draft<T> {
  const [value, finish] = create(original);
  return { value: value as T, finish };
}
