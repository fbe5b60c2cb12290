import { evaluate, report } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';

/** What to show at once when an element sends. It never throws. */
export const optimisticChanges = new WeakMap<Element, (payload: unknown) => void>();

/** `:optimistic`. If the expression gives a function, that gets the payload. */
export const optimistic =
  (directive: Directive): Binder<Element> =>
  (element, { scope, host }) =>
    optimisticChanges.set(element, (payload) => {
      try {
        const result = evaluate(directive.expression, element, scope);
        if (typeof result === 'function') (result as (payload: unknown) => void)(payload);
      } catch (error) {
        report(directive, error, host);
      }
    });
