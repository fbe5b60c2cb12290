import { dom, isElement, parentOf } from '../template/dom.ts';

const GLIDE: KeyframeAnimationOptions = { id: 'glide', duration: 200, easing: 'ease' };

const mayAnimate = (): boolean => !globalThis.matchMedia?.('(prefers-reduced-motion: reduce)').matches;

function enter(element: Element): void {
  dom(element).toggleAttribute('data-entering', true);
  // The first callback comes before the frame in which the element is first drawn.
  requestAnimationFrame(() => requestAnimationFrame(() => dom(element).removeAttribute('data-entering')));
}

/** Resolves when the animations that `data-leaving` starts have ended. Gives nothing if there are none. */
function leave(elements: Element[]): Promise<unknown> | undefined {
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

/** Call it before a change, and its result after. The elements that have moved then glide from where they were. */
function glide(elements: Element[]): () => void {
  const isShown = (element: Element): boolean => dom(element).isConnected;
  const before = new Map(elements.filter(isShown).map((element) => [element, offsetOf(element)]));
  return () => {
    const remaining = [...before.keys()].filter(isShown);
    for (const animation of remaining.flatMap((element) => dom(element).getAnimations()))
      if (animation.id === GLIDE.id) animation.cancel();
    // All are measured before any is animated, so the page is laid out once.
    const after = remaining.map(offsetOf);
    remaining.forEach((element, index) => {
      const [x, y] = before.get(element)!.map((from, axis) => Math.round(from - after[index]![axis]!));
      if (x || y) dom(element).animate({ translate: [`${x}px ${y}px`, '0 0'] }, GLIDE);
    });
  };
}

/** The transitions of one `:if` or `:each`. */
export default class Transitions {
  /** By key: the elements that are still fading out. */
  readonly #leaving = new Map<unknown, Element[]>();

  /** `change` runs a change of the directive's, and `remove` takes an element out for good. */
  constructor(
    private readonly change: (work: () => void) => void,
    private readonly remove: (node: ChildNode) => void,
  ) {}

  glide(nodes: ChildNode[]): () => void {
    return glide(mayAnimate() ? nodes.filter(isElement) : []);
  }

  /** The new nodes take the place of any with their `key` that are leaving. */
  enter(nodes: ChildNode[], key: unknown): void {
    this.#dropLeaving(key);
    if (mayAnimate()) nodes.filter(isElement).forEach(enter);
  }

  leave(nodes: ChildNode[], key: unknown): void {
    const elements = nodes.filter(isElement);
    const ended = mayAnimate() ? leave(elements) : undefined;
    for (const node of nodes) if (!ended || !isElement(node)) this.remove(node);
    if (!ended) return;
    this.#dropLeaving(key);
    this.#leaving.set(key, elements);
    void ended.then(() => {
      if (this.#leaving.get(key) === elements) this.change(() => this.#dropLeaving(key));
    });
  }

  #dropLeaving(key: unknown): void {
    this.#leaving.get(key)?.forEach(this.remove);
    this.#leaving.delete(key);
  }
}
