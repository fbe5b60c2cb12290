import { dom, isElement, isText } from '../dom.ts';
import { watch } from '../expression.ts';
import { editables, isEditable, type Field } from '../forms/fields.ts';
import { bindField } from '../forms/ownership.ts';
import { rememberTexts } from '../region.ts';
import type { Binder, Directive } from '../types.ts';

/** As in sprae, a function is given the present value and returns the next. */
export const resolve = (value: unknown, present: () => unknown): unknown =>
  typeof value === 'function' ? (value as (present: unknown) => unknown)(present()) : value;

// eslint-disable-next-line @typescript-eslint/no-base-to-string
export const toText = (value: unknown): string => String(value ?? '');

/** Whether the visitor can edit the node's content, now or once a `:contenteditable` says so. */
export function mayBeEdited(node: Node, siblings: Directive[]): node is Field {
  if (!isElement(node)) return false;
  if (siblings.some(({ name }) => name === 'contenteditable')) editables.add(node);
  return isEditable(node);
}

/** `:text`. On a <template>, the node is a text node of its own. */
export const text =
  (directive: Directive, siblings: Directive[]): Binder =>
  (node, context) => {
    if (mayBeEdited(node, siblings)) {
      return bindField(node, directive, context, toText);
    }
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
