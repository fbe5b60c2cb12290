import type { ErrorCode, FieldErrors } from '../protocol/wire.ts';

/** Why an event, a join or a template failed. docs/errors.md explains each `code`. */
export class LiveError extends Error {
  override name = 'LiveError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    /** Messages by field, from `reject` or a schema. */
    readonly errors: FieldErrors = {},
  ) {
    super(message);
  }

  /** So that `:text="$live.error"` shows just the message. */
  override toString(): string {
    return this.message;
  }
}

/** The channel has turned the visitor away, as opposed to having failed. */
export const isRefusal = (error?: LiveError): boolean =>
  error?.code === 'refused' || error?.code === 'rejected';

export const missingFile = (cause: unknown): LiveError =>
  new LiveError('config', `${String(cause)}. Serve all of dist/live-template.*.js from one folder.`);
