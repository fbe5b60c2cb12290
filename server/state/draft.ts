import { create } from 'mutative';

export interface Draft<T> {
  /** Reads and writes as the original would, and leaves the original as it was. */
  readonly value: T;
  /** Ends the draft, and returns the result. What did not change is shared with the original. */
  finish(): T;
  /** Ends the draft, and drops its changes. */
  discard(): void;
}

export function draftOf<T extends object>(original: T, onLateWrite?: (path: string) => void): Draft<T> {
  void onLateWrite;
  const [value, finish] = create(original);
  return { value: value as T, finish, discard: () => void finish() };
}

/** Gives the error of a function that cannot copy a draft, such as `structuredClone`, its remedy. */
export function explainDraftError(error: unknown): unknown {
  if (!(error instanceof Error) || error.name !== 'DataCloneError') return error;
  return new TypeError(
    `${error.message} If it is part of shared, state or locals, pass plain(value) in its place.`,
    { cause: error },
  );
}
