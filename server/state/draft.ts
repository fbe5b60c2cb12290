import { DraftNode, nodeOf, type Scope } from './draft-node.ts';
import { createDraft } from './draft-proxy.ts';
import { resultOf } from './draft-result.ts';
import { PrototypeGuard } from './prototype-guard.ts';

export interface Draft<T> {
  /** Reads and writes as the original would, and leaves the original as it was. */
  readonly value: T;
  /** Ends the draft, and returns the result. What did not change is shared with the original. */
  finish(): T;
  /** Ends the draft, and drops its changes. */
  discard(): void;
}

const isDraft = (value: object): boolean => nodeOf(value) !== undefined;

/**
 * Starts a draft of an object. Once it has ended, any part of it that was kept goes on as a private copy:
 * a write changes only that copy, and calls `onLateWrite` with a path such as `state.count`.
 */
export function draftOf<T extends object>(original: T, onLateWrite: (path: string) => void): Draft<T> {
  const guard = new PrototypeGuard(isDraft);
  const scope: Scope = {
    ended: false,
    added: new Set(),
    searches: [],
    shareRows: undefined,
    guard,
    createDraft,
    onLateWrite,
  };
  const root = new DraftNode(scope, original, 'record');

  function end(): void {
    scope.ended = true;
    scope.added.clear();
    guard.release();
  }

  function finish(): T {
    guard.release();
    try {
      return resultOf(root) as T;
    } finally {
      end();
    }
  }

  return { value: root.draft as T, finish, discard: end };
}

/** Adds the remedy to the error of a function that cannot copy a proxy, such as `structuredClone` or `v8.serialize`. */
export function explainDraftError(error: unknown): unknown {
  if (!(error instanceof Error)) return error;
  if (error.name !== 'DataCloneError' && !error.message.endsWith(' could not be cloned.')) return error;
  return new TypeError(
    `${error.message} If it is part of shared, state or locals, pass plain(value) in its place.`,
    { cause: error },
  );
}
