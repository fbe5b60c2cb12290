import { isRecord } from '../protocol/json.ts';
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

/** A server's reason as text, if it gave one. An Elixir channel may give any value. */
export function reasonOf(given: unknown): string | undefined {
  const reason = isRecord(given) ? (given.message ?? given.reason ?? given) : given;
  const text = typeof reason === 'string' ? reason : JSON.stringify(reason ?? {});
  return text === '{}' ? undefined : text;
}

export function toError(failure: unknown): LiveError {
  const { code = 'failed', errors } = (failure ?? {}) as Partial<LiveError>;
  return new LiveError(code, reasonOf(failure) ?? 'The server reported an error.', errors ?? {});
}

/** The channel has turned the visitor away, as opposed to having failed. */
export const isRefusal = (error?: LiveError): boolean =>
  error?.code === 'refused' || error?.code === 'rejected';

export const missingFile = (cause: unknown): LiveError =>
  new LiveError('config', `${String(cause)}. Serve all of dist/live-template.*.js from one folder.`);
