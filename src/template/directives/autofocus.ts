import { afterFlush } from '../../state/watcher.ts';
import { dom } from '../dom.ts';
import type { Binder } from '../types.ts';

/** The elements that the flush under way adds. */
const added = new Set<Element>();

export const cancelAutofocus = (): void => added.clear();

/** Whether the caret is in a text field, or in a frame, which may hold one. */
function isTyping({ activeElement }: DocumentOrShadowRoot): boolean {
  if (!activeElement) return false;
  const active = dom(activeElement);
  return active.shadowRoot?.activeElement
    ? isTyping(active.shadowRoot)
    : active.matches(':read-write,iframe');
}

/** As in a page that loads, the first one that can take focus gets it. */
function focusFirst(element: Element): void {
  if (!added.has(element) || !dom(element).isConnected) return;
  const root = dom(element).getRootNode() as Document;
  const candidates = [...root.querySelectorAll<HTMLElement>('[autofocus]')].filter((one) => added.has(one));
  added.clear();
  if (isTyping(dom(element).ownerDocument)) return;
  for (const candidate of candidates) {
    dom(candidate).focus();
    if (root.activeElement === candidate) return;
  }
}

/** For an element with `autofocus` or `:autofocus`. A browser acts on the attribute only once for each page. */
export const autofocus: Binder = (node) => {
  const element = node as Element;
  // Markup that goes live in place was there when the page loaded.
  if (dom(element).isConnected) return;
  added.add(element);
  // It waits for the other tasks too, since one of them may open a dialog or move the element.
  afterFlush(() =>
    afterFlush(() => {
      focusFirst(element);
      added.delete(element);
    }),
  );
};
