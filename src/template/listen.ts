import { batch } from '../state/watcher.ts';
import { dom } from './dom.ts';
import { report, withModifiers } from './expression.ts';
import { submitting } from './forms/payload.ts';
import { listenerModifiers } from './modifiers.ts';
import type { Context, Directive, Origin } from './types.ts';

/** The DOM event whose listener is running. A debounced event has lost its `currentTarget` by then. */
export let currentOrigin: Origin | undefined;

/** Edits that a modifier is holding back, each with the function that lets it go. */
const heldEdits = new Map<Origin, () => void>();

/** Runs the held edits now, so that none arrives after a later event, by when it may mean another record. */
export function releaseEdits(): void {
  for (const [{ event }, release] of heldEdits) {
    if (event !== currentOrigin?.event) release();
  }
}

/** The modifiers for keys with which an input method's candidates are chosen. */
const INPUT_METHOD_KEYS = /^(enter|esc|tab|space|arrow|delete)/;
const INPUT_METHOD_KEY_CODE = 229;

/** Safari ends a composition before the keydown that confirms it, which only its key code then gives away. */
const isComposing = (event: KeyboardEvent): boolean =>
  event.isComposing || event.keyCode === INPUT_METHOD_KEY_CODE;

/** Listens for a DOM event through the directive's modifiers. */
export function listen(
  element: Element,
  type: string,
  directive: Directive,
  { host, running }: Context,
  handle: (origin: Origin) => unknown,
): void {
  const modifiers = listenerModifiers(directive.modifiers);
  if (type === 'submit') submitting.add(element);
  const holdsEdits =
    /^(input|change)$/.test(type) && modifiers.some((name) => /^(debounce|throttle|delay|raf)/.test(name));
  const released = holdsEdits ? new WeakSet<Event>() : undefined;
  let held: Origin | undefined;

  function run(event: Event): void {
    if (released?.has(event)) return;
    released?.add(event);
    if (held?.event === event) heldEdits.delete(held);
    const outer = currentOrigin;
    const origin = { event, element, modifiers };
    currentOrigin = origin;
    try {
      batch(() => handle(origin));
    } catch (error) {
      report(directive, error, host);
    }
    currentOrigin = outer;
  }

  // `.self` compares the event's target with the element itself. Other modifiers read the element's members.
  const subject = modifiers.includes('self') ? element : dom(element);
  const decorated = withModifiers((event: Event) => run(event), subject, modifiers);
  const picksKey = modifiers.some((name) => INPUT_METHOD_KEYS.test(name));
  // The composition is over when its key comes up, so only that key's way down tells.
  let wasComposing = false;
  if (picksKey && type === 'keyup')
    dom(element).addEventListener('keydown', (event) => (wasComposing = isComposing(event as KeyboardEvent)));
  function listener(event: Event): void {
    if (picksKey && (wasComposing || isComposing(event as KeyboardEvent))) return;
    if (holdsEdits) {
      // On a wrapper, the modifier would let one field's edit take the place of another's.
      if (held?.event.target !== event.target) heldEdits.get(held!)?.();
      heldEdits.delete(held!);
      held = { event, element, modifiers };
      heldEdits.set(held, () => run(event));
    }
    // A debounced send comes too late to stop the browser's own action.
    if (directive.name.startsWith('send')) preventNavigation(event);
    decorated(event);
  }

  const { capture, passive } = decorated;
  const target = decorated.target === subject ? dom(element) : dom(decorated.target as Node);
  target.addEventListener(type, listener, { capture, passive });
  running.push({
    stop() {
      target.removeEventListener(type, listener, capture);
      decorated[Symbol.dispose]?.();
      heldEdits.delete(held!);
    },
  });
}

/** An event that is sent does not also follow its link or submit its form. A checkbox still toggles. */
export function preventNavigation(event: Event): void {
  const control =
    event.type === 'click' && dom(event.target as Element).closest?.<HTMLButtonElement>('a,button,input');
  if (
    event.type === 'submit' ||
    (control && (control.localName === 'a' || (control.type === 'submit' && control.form)))
  ) {
    event.preventDefault();
  }
}
