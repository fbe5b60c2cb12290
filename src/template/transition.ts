import { afterFlush } from '../state/watcher.ts';
import { dom, parentOf } from './dom.ts';

const GLIDE: KeyframeAnimationOptions = { id: 'glide', duration: 200, easing: 'ease' };

export const mayAnimate = (): boolean => !globalThis.matchMedia?.('(prefers-reduced-motion: reduce)').matches;

export function enter(element: Element): void {
  dom(element).toggleAttribute('data-entering', true);
  // The first callback comes before the frame in which the element is first drawn.
  requestAnimationFrame(() => requestAnimationFrame(() => dom(element).removeAttribute('data-entering')));
}

/** Resolves when the animations that `data-leaving` starts have ended. Gives nothing if there are none. */
export function leave(elements: Element[]): Promise<unknown> | undefined {
  for (const element of elements) {
    dom(element).removeAttribute('data-entering');
    for (const name of ['data-leaving', 'inert']) dom(element).toggleAttribute(name, true);
  }
  const endings = elements
    .flatMap((element) => dom(element).getAnimations({ subtree: true }))
    .filter(
      ({ effect, playState }) => playState === 'running' && effect!.getComputedTiming().endTime !== Infinity,
    )
    .map(({ finished }) => finished);
  return endings.length ? Promise.allSettled(endings) : undefined;
}

/** Within its parent, so that neither scrolling nor the parent's own move counts. */
function offsetOf(element: Element): [x: number, y: number] {
  const parent = dom(parentOf(element) as Element);
  const [own, outer] = [dom(element).getBoundingClientRect(), parent.getBoundingClientRect()];
  return [own.x - outer.x + parent.scrollLeft, own.y - outer.y + parent.scrollTop];
}

/** Call it before a change. The elements that the change has moved then glide from where they were. */
export function glide(elements: Element[]): void {
  const isShown = (element: Element): boolean => dom(element).isConnected;
  const before = new Map(elements.filter(isShown).map((element) => [element, offsetOf(element)]));
  afterFlush(() => {
    const remaining = [...before.keys()].filter(isShown);
    for (const animation of remaining.flatMap((element) => dom(element).getAnimations()))
      if (animation.id === GLIDE.id) animation.cancel();
    // All are measured before any is animated, so the page is laid out once.
    const after = remaining.map(offsetOf);
    remaining.forEach((element, index) => {
      const [x, y] = before.get(element)!.map((from, axis) => Math.round(from - after[index]![axis]!));
      if (x || y) dom(element).animate({ translate: [`${x}px ${y}px`, '0 0'] }, GLIDE);
    });
  });
}
