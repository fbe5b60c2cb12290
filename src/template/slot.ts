import { batch } from '../state/watcher.ts';
import { Block, type Blueprint } from './block.ts';
import { dom, insert, isElement, parentOf } from './dom.ts';
import { markAsGone, markAsRow, setContent, wasDraggedAway } from './region.ts';
import { enter, glide, leave, mayAnimate } from './transition.ts';
import type { Context } from './types.ts';

const elementsOf = (block: Block): Element[] => block.nodes().filter(isElement);

/** The place before an anchor where `:if`, `:each` or `:use` shows its blocks. It does all their work in the DOM. */
export class Slot {
  /** Transitions are skipped for the first render. */
  #hasRendered = false;
  #isAnimated = false;
  /** By key: the elements that are still fading out. */
  #leaving: Map<unknown, Element[]> | undefined;

  /** `blocks` lists the directive's blocks in order. With `rowsOf`, they are a list's rows, made from that. */
  constructor(
    private readonly anchor: Node,
    private readonly context: Omit<Context, 'scope'>,
    private readonly blocks: () => readonly Block[],
    private readonly rowsOf?: Blueprint,
  ) {
    setContent(anchor, () => blocks().flatMap((block) => block.nodes()));
    if (rowsOf) context.region.hasRows = true;
    context.running.push({ stop: () => blocks().forEach((block) => block.stop()) });
  }

  /** Call `add`, `move` and `remove` inside `work`. */
  update(work: () => void): void {
    this.#isAnimated = this.#hasRendered;
    if (this.#isAnimated && this.rowsOf?.hasTransition && mayAnimate())
      glide(this.blocks().flatMap(elementsOf));
    this.context.region.change(work);
    this.#hasRendered = true;
  }

  /** Adds a block before `next`, or last. It takes the place of a block with its `key` that is leaving. */
  add(blueprint: Blueprint, scope: Context['scope'], key?: unknown, next?: Block): Block {
    const block = new Block(blueprint, this.anchor.ownerDocument!, this.context, scope);
    if (this.rowsOf && !blueprint.hasPortal) block.nodes().forEach(markAsRow);
    if (this.#animates(blueprint)) {
      this.#dropLeaving(key);
      elementsOf(block).forEach(enter);
    }
    dom(this.anchor.parentNode!).insertBefore(block.copy, this.#placeBefore(next));
    return block;
  }

  move(block: Block, next: Block | undefined): void {
    if (block.blueprint.hasPortal) return;
    const place = this.#placeBefore(next);
    for (const node of block.nodes()) insert(this.anchor.parentNode!, node, place);
  }

  remove(block: Block, key?: unknown): void {
    // A row that was dropped in another list must not flash up here to fade out.
    const fades = this.#animates(block.blueprint) && !wasDraggedAway(block.first);
    const elements = fades ? elementsOf(block) : undefined;
    const ended = elements && leave(elements);
    if (!ended) {
      if (this.rowsOf) block.nodes().forEach(markAsGone);
      return block.remove();
    }
    for (const node of block.nodes()) if (!isElement(node)) node.remove();
    block.stop();
    this.#dropLeaving(key);
    (this.#leaving ??= new Map()).set(key, elements);
    void ended.then(() => {
      if (this.#leaving!.get(key) === elements) batch(() => this.update(() => this.#dropLeaving(key)));
    });
  }

  #animates({ hasTransition }: Blueprint): boolean {
    return !!hasTransition && this.#isAnimated && mayAnimate();
  }

  #dropLeaving(key: unknown): void {
    for (const element of this.#leaving?.get(key) ?? []) {
      markAsGone(element);
      dom(element).remove();
    }
    this.#leaving?.delete(key);
  }

  #placeBefore(next: Block | undefined): Node {
    return next && parentOf(next.first) === this.anchor.parentNode ? next.first : this.anchor;
  }
}
