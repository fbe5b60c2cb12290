import { dir, directive as table } from 'sprae/core';
import { afterFlush } from '../../state/watcher.ts';
import { dom } from '../dom.ts';
import { report, watch } from '../expression.ts';
import { respell } from '../modifiers.ts';
import type { Binder, Directive } from '../types.ts';

type Update = ((value: unknown) => unknown) & { [Symbol.dispose]?: () => void };

export const isSpraeDirective = ({ name, attribute }: Directive): boolean =>
  (name !== '_' && Object.hasOwn(table, name)) || attribute.includes('..');

/** What sprae reads from an element that it listens to. */
const LISTENER_MEMBERS = [
  'addEventListener',
  'removeEventListener',
  'ownerDocument',
  'parentNode',
  'contains',
];

/** The target is also the expression's `this`, so it is the element itself unless a field hides what sprae needs. */
const listenerTarget = (element: Element): Element =>
  LISTENER_MEMBERS.some((name) => Object.hasOwn(element, name)) ? dom(element) : element;

/** Runs a directive from sprae's table, such as `:fx` or `:mount`, against our scope. */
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
    context.running.push({
      stop() {
        stopped = true;
        undo();
      },
    });

    function start(): void {
      const create = table[name];
      const isSequence = attribute.includes('..');
      // Sequences and observers watch nothing, so sprae can start them by itself.
      if (!create || 'observer' in create || isSequence) {
        const target = isSequence || name === 'change' ? listenerTarget(element) : element;
        cleanUp = dir(target, isSequence ? respell(attribute) : attribute, expression, scope)();
        return;
      }
      const update = create(element, scope, expression, name) as Update | undefined;
      if (typeof update !== 'function') {
        cleanUp = (update as Update | undefined)?.[Symbol.dispose];
        return;
      }
      watch(element, directive, context, (value) => {
        undo();
        cleanUp = update(value);
      });
    }

    // sprae's directives expect an element that is in the page.
    afterFlush(() => {
      try {
        if (!stopped) start();
      } catch (error) {
        report(directive, error, context.host);
      }
    });
  };
