import type { ErrorCode, Failure, FieldErrors } from '../../src/protocol/wire.ts';
import type { Logger } from './settings.ts';

/** An error whose message is meant for the client. The message of any other error stays in the log. */
export class Refusal extends Error {
  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly errors?: FieldErrors,
  ) {
    super(message);
  }
}

export function reject(message: string, errors?: FieldErrors): never {
  // A copy, since `errors` may be part of a draft that ends with the handler.
  const copy = errors && (JSON.parse(JSON.stringify(errors)) as FieldErrors);
  throw new Refusal('rejected', String(message ?? 'Rejected'), copy);
}

/** Logs what the developer needs to know of an error, and returns what the client may know. */
export function toFailure(error: unknown, what: string, logger: Logger): Failure {
  if (error instanceof Refusal) {
    if (error.code === 'timeout') logger.error(`${what} ran past limits.handlerMs and was given up.`);
    return { code: error.code, message: error.message, errors: error.errors };
  }
  logger.error(`${what} failed:`, error);
  return { code: 'failed', message: `${what} failed on the server. The server's log says why.` };
}

/** Gives up on a user's function that takes too long. One that is not async needs no timer. */
export function withinTime<T>(ms: number, result: T | PromiseLike<T>): T | Promise<T> {
  if (typeof (result as PromiseLike<T> | undefined)?.then !== 'function') return result as T;
  return new Promise<T>((resolve, fail) => {
    const timer = setTimeout(() => fail(new Refusal('timeout', `The server gave up after ${ms} ms.`)), ms);
    void Promise.resolve(result)
      .then(resolve, fail)
      .finally(() => clearTimeout(timer));
  });
}

/** Quotes a client's text for a log line or a message, short and on one line. */
export const quote = (text: string): string =>
  JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
