import { dir, directive as table } from 'sprae/core';
import { afterFlush } from '../../state/watcher.ts';
import { report, watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';

type Update = ((value: unknown) => unknown) & { [Symbol.dispose]?: () => void };

export const isSpraes = ({ name, attribute }: Directive): boolean =>
  (name !== '_' && Object.hasOwn(table, name)) || attribute.includes('..');

/** Runs a directive from sprae's table, such as `:fx`, `:portal` or `:mount`, against our scope. */
export const fromSprae =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    const { name, attribute, expression } = directive;
    const scope = context.scope.proxy;
    let stopped = false;
    let cleanUp: unknown;
    const undo = (): void => {
      if (typeof cleanUp === 'function') (cleanUp as () => void)();
      cleanUp = undefined;
    };
    context.running.push({ stop: () => ((stopped = true), undo()) });

    function start(): void {
      const create = table[name];
      // Sequences and observers watch nothing, so sprae can start them by itself.
      if (!create || 'observer' in create || attribute.includes('..')) {
        cleanUp = dir(element, attribute, expression, scope)();
        return;
      }
      const update = create(element, scope, expression, name) as Update | undefined;
      if (typeof update !== 'function') cleanUp = (update as Update | undefined)?.[Symbol.dispose];
      else watch(element, directive, context, (value) => (undo(), (cleanUp = update(value))));
    }

    // They expect an element that is in the page.
    afterFlush(() => {
      try {
        if (!stopped) start();
      } catch (error) {
        report(directive, error, context.host);
      }
    });
  };
