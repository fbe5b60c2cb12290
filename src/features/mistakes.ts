import type { LiveElement } from './live-element.ts';
import { findMistakes } from './mistakes/find.ts';

/** A busy channel changes many times a second. */
const LEAST_GAP_MS = 250;

/** `debug` and `serve --watch` each have a copy of this code, and share what has been said. */
const SAID = Symbol.for('live-template mistakes');
const said = ((globalThis as { [SAID]?: Set<string> })[SAID] ??= new Set());

/** Names each mistake in the element's template in the console, once. A new state may show more of them. */
export default function nameMistakes(element: LiveElement, signal: AbortSignal): void {
  let timer: ReturnType<typeof setTimeout> | undefined;
  let lastLook = -Infinity;

  function look(): void {
    timer = undefined;
    const { view, liveState } = element;
    if (!view || signal.aborted) return;
    lastLook = performance.now();
    for (const mistake of findMistakes(view.markup, liveState?.state)) {
      if (!said.has(mistake)) console.warn('%s', `live-template: ${mistake}`, element);
      said.add(mistake);
    }
  }

  function lookSoon(): void {
    timer ??= setTimeout(look, Math.max(0, lastLook + LEAST_GAP_MS - performance.now()));
  }

  element.addEventListener('livestate-change', lookSoon, { signal });
  document.addEventListener('readystatechange', lookSoon, { signal });
  lookSoon();
}
