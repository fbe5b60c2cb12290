import { watch } from '../expression.ts';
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
      const next = typeof value === 'string' ? value : toText(resolve(value, () => node.textContent));
      if (next === shown) return;
      const only = shown && node.firstChild;
      if (only && only.nodeType === 3 && !only.nextSibling) only.nodeValue = next;
      else node.textContent = next;
      shown = next;
    });
  };
