import type { ErrorCode, FieldErrors } from '../../src/protocol/wire.ts';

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

export const isPromise = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | undefined)?.then === 'function';

/** Gives up on a user's function that takes too long. One that is not async needs no timer. */
export function withinTime<T>(ms: number, result: T | PromiseLike<T>): T | Promise<T> {
  if (!isPromise(result)) return result;
  return new Promise<T>((resolve, fail) => {
    const timer = setTimeout(() => fail(new Refusal('timeout', `The server gave up after ${ms} ms.`)), ms);
    void Promise.resolve(result)
      .then(resolve, fail)
      .finally(() => clearTimeout(timer));
  });
}

/** Checks the result of a user's function that must not be async. */
export function notAsync<T>(name: string, result: T): T {
  if (!isPromise(result)) return result;
  // Nobody awaits it, so its rejection would end the process.
  result.then(undefined, () => undefined);
  throw new TypeError(`${name} cannot be async. Load the data in a handler, and keep it in the state.`);
}

/** Quotes a client's text for a log line or a message, short and on one line. */
export const quote = (text: string): string =>
  JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
