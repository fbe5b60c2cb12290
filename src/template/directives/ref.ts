import { afterFlush } from '../../state/watcher.ts';
import { evaluate, report } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';

/** `:ref` names the element, or hands it to a function. sprae's does not work without eval. */
export const ref =
  (directive: Directive): Binder =>
  (element, { scope, host }) =>
    afterFlush(() => {
      try {
        let take = evaluate(directive.expression, element, scope);
        if (typeof take !== 'function')
          take = evaluate(`$ref => ${directive.expression} = $ref`, element, scope);
        (take as (element: Node) => void)(element);
      } catch (error) {
        report(directive, error, host);
      }
    });
