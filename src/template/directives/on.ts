import { LiveError } from '../../client/live-error.ts';
import { evaluate, report } from '../expression.ts';
import { listen } from '../listen.ts';
import type { Binder, Directive } from '../types.ts';

/** `:onclick` and the like. If the expression gives a function, that gets the event. */
export const on =
  (directive: Directive): Binder<Element> =>
  (element, context) =>
    listen(element, directive.name.slice('on'.length), directive, context, ({ event }) => {
      let result = evaluate(directive.expression, element, context.scope);
      if (typeof result === 'function') result = (result as (event: Event) => unknown)(event);
      if (!(result instanceof Promise)) return;
      result.catch((error: unknown) => {
        // A failed send has been reported already.
        if (!(error instanceof LiveError)) report(directive, error, context.host);
      });
    });

/** `:sendclick` and the like. The value is the event's name, as plain text. */
export const send =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    const { host } = context;
    const type = host.eventType(directive.name.slice('send'.length));
    listen(element, type, directive, context, (origin) => {
      const name = directive.expression.trim();
      if (!name) throw new Error('Give it the name of an event.');
      return host.send(name, origin);
    });
  };
