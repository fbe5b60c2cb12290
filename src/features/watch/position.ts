import { dom } from '../../template/dom.ts';
import { allElements } from '../live-element.ts';

/** Finds an element again in an edited page: what it is called, and which of those so called it is. */
type Address = [label: string, index: number];

/** A text field's caret, with the length of its text, which tells when the draft is back. */
type Selection = { start: number; end: number; length: number };

/** Where the visitor is in a page. */
export interface Position {
  focus?: { address: Address; selection?: Selection };
  scrolls: { address: Address; left: number; top: number }[];
}

/** A page that has not grown to its former size by then has changed. */
const PATIENCE_MS = 5_000;
const RETRY_MS = 30;

const labelOf = (element: Element): string =>
  [dom(element).localName, dom(element).getAttribute('id'), dom(element).getAttribute('name')].join();

const labelled = (label: string, all: Element[]): Element[] =>
  all.filter((other) => labelOf(other) === label);

export function readPosition(): Position {
  const all = allElements();
  const addressOf = (element: Element): Address => {
    const label = labelOf(element);
    return [label, labelled(label, all).indexOf(element)];
  };
  const scrolls = all
    .filter(({ scrollLeft, scrollTop }) => scrollLeft || scrollTop)
    .map((element) => ({ address: addressOf(element), left: element.scrollLeft, top: element.scrollTop }));
  let active = document.activeElement;
  while (active?.shadowRoot?.activeElement) active = active.shadowRoot.activeElement;
  if (!active || active === document.body) return { scrolls };
  const { selectionStart: start, selectionEnd: end, value } = active as HTMLInputElement;
  const selection = typeof start === 'number' ? { start, end: end!, length: value.length } : undefined;
  return { scrolls, focus: { address: addressOf(active), selection } };
}

/** Returns whether all of it was there to go back to. */
function goTo({ focus, scrolls }: Position): boolean {
  const all = allElements();
  const find = ([label, index]: Address): Element | undefined => labelled(label, all)[index];
  const field = focus && (find(focus.address) as HTMLInputElement | undefined);
  field?.focus({ preventScroll: true });
  const selection = focus?.selection;
  if (selection && typeof field?.selectionStart === 'number')
    field.setSelectionRange(selection.start, selection.end);
  const isFilled = !selection || field?.value.length === selection.length;
  const reached = scrolls.map(({ address, left, top }) => {
    const element = find(address);
    element?.scrollTo({ left, top, behavior: 'instant' });
    return element && Math.abs(element.scrollTop - top) < 1 && Math.abs(element.scrollLeft - left) < 1;
  });
  return (!focus || !!field) && isFilled && reached.every(Boolean);
}

/** Keeps going back while the page fills, until it is there and `isReady`, or the visitor takes over. Then it resolves. */
export async function restorePosition(position: Position, isReady: () => boolean): Promise<void> {
  let deadline = Infinity;
  for (const type of ['keydown', 'pointerdown', 'wheel', 'input'])
    addEventListener(type, () => (deadline = 0), { once: true, capture: true, passive: true });
  while (performance.now() < deadline) {
    const isThere = goTo(position);
    if (isReady()) deadline = isThere ? 0 : Math.min(deadline, performance.now() + PATIENCE_MS);
    if (deadline) await new Promise((resolve) => setTimeout(resolve, RETRY_MS));
  }
}
