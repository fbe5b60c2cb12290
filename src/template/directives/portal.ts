import { afterFlush } from '../../state/watcher.ts';
import { dom } from '../dom.ts';
import { watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';

/** The value is a selector, an element, or anything else that is true for the body. */
function findTarget(home: Node, value: unknown): Element | null {
  const document = home.ownerDocument!;
  if (typeof value === 'string')
    return dom(home.getRootNode() as Element).querySelector(value) ?? document.querySelector(value);
  if (value instanceof Element) return value;
  return value ? document.body : null;
}

/** `:portal` shows the element elsewhere in the page. sprae's calls members that a form's fields can hide. */
export const portal =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    const home = dom(element).ownerDocument.createComment(':portal');
    let target: Element | null = null;
    let stopped = false;

    function moveTo(next: Element | null): void {
      if (next === target) return;
      target = next;
      if (next) dom(next).append(element);
      else home.after(element);
    }

    context.running.push({
      stop() {
        stopped = true;
        moveTo(null);
      },
    });
    // A new block is not in the page yet.
    afterFlush(() => {
      if (stopped) return;
      dom(element).before(home);
      watch(element, directive, context, (value) => moveTo(findTarget(home, value)));
    });
  };
