import type { Middleware } from '../channel.ts';
import type { Log } from '../common/log.ts';
import type { Call } from './plugin.ts';

/** A turn, as its middleware affects it. */
export interface MiddlewareTurn {
  readonly reply: unknown;
  readonly visitor: object | undefined;
  /** Whether middleware has read `state`, `locals` or `params`. */
  middlewareReadVisitor: boolean;
}

/** Runs `handler` inside the user's middleware. If it fails, so does this, whatever the middleware caught. */
export function runMiddleware(
  chain: readonly Middleware[],
  call: Call,
  handler: () => unknown,
  turn: MiddlewareTurn,
  log: Log,
): Promise<unknown> {
  async function runFrom(index: number): Promise<unknown> {
    const middleware = chain[index];
    if (!middleware) return handler();
    let rest: Promise<unknown> | undefined;
    const next = (): Promise<unknown> => {
      if (rest) throw new Error('Middleware called next() twice. Call it once.');
      rest = runFrom(index + 1);
      // It is awaited below, so the middleware may leave it alone.
      rest.catch(() => undefined);
      return rest;
    };
    if (!turn.visitor) turn.middlewareReadVisitor = false;
    try {
      await middleware(call as Parameters<Middleware>[0], next);
    } catch (error) {
      if (rest || turn.visitor || !turn.middlewareReadVisitor) throw error;
      log.warnOnce(
        'middleware',
        `Middleware failed for lack of a visitor and was passed over, as the ${call.kind} "${call.name}" runs for the room. Let it return next() unless kind is 'event'.`,
      );
      return next();
    }
    if (rest) return rest;
    // The turn is ending, so a call of `next` from a timer must not run the handler.
    rest = Promise.resolve();
    if (turn.reply !== undefined) return undefined;
    return log.warnOnce(
      'middleware',
      `The ${call.kind} "${call.name}" did not run: middleware returned without calling next(), reject() or reply().`,
    );
  }
  return runFrom(0);
}
