import { dom, isText } from '../dom.ts';
import { watch } from '../expression.ts';
import { rememberTexts } from '../region.ts';
import type { Binder, Directive } from '../types.ts';

/** As in sprae, a function is given the present value and returns the next. */
export const resolve = (value: unknown, present: () => unknown): unknown =>
  typeof value === 'function' ? (value as (present: unknown) => unknown)(present()) : value;

// eslint-disable-next-line @typescript-eslint/no-base-to-string
export const toText = (value: unknown): string => String(value ?? '');

/** `:text`. On a <template>, the node is a text node of its own. */
export const text =
  (directive: Directive): Binder =>
  (node, context) => {
    let shown: string | undefined;
    watch(node, directive, context, (value) => {
      const next = typeof value === 'string' ? value : toText(resolve(value, () => dom(node).textContent));
      if (next === shown) return;
      if (isText(node)) {
        context.region.change(() => {
          node.data = next;
          rememberTexts([node]);
        });
      } else {
        const only = shown && dom(node).firstChild;
        if (only && isText(only) && !only.nextSibling) only.data = next;
        else dom(node).textContent = next;
      }
      shown = next;
    });
  };
