import { missingFile } from '../client/live-error.ts';
import { loadFeature } from '../features/load.ts';
import type Transitions from '../features/transition.ts';
import { isObject } from '../protocol/json.ts';
import { afterFlush, batch } from '../state/watcher.ts';
import { Block, type Blueprint } from './block.ts';
import { dom, insert, parentOf } from './dom.ts';
import { markAsGone, markAsRow, setContent, wasDraggedAway } from './region.ts';
import type { Context } from './types.ts';

let LoadedTransitions: typeof Transitions | undefined;

/** The first render has no transitions, so their file has until the first change to arrive. */
export function loadTransitions(): void {
  void loadFeature('transition', () => import('../features/transition.ts'), {
    signal: new AbortController().signal,
    onLoad: (feature) => (LoadedTransitions = feature.default),
    onError: (cause) => console.error(`live-template: ${missingFile(cause).message}`),
  });
}

function removeForGood(node: ChildNode): void {
  markAsGone(node);
  dom(node).remove();
}

/** The place before an anchor where `:if`, `:each` or `:use` shows its blocks. It does all their work in the DOM. */
export class Slot {
  /** Transitions are skipped for the first render. */
  #hasRendered = false;
  #transitions: Transitions | undefined;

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
    const transitions = this.rowsOf && this.#transitionsFor(this.rowsOf);
    if (transitions) afterFlush(transitions.glide(this.blocks().flatMap((block) => block.nodes())));
    this.context.region.change(work);
    this.#hasRendered = true;
  }

  /** Adds a block before `next`, or last. It takes the place of a block with its `key` that is leaving. */
  add(blueprint: Blueprint, scope: Context['scope'], key?: unknown, next?: Block): Block {
    const rowKey = this.rowsOf ? (isObject(key) ? null : key) : this.context.rowKey;
    const block = new Block(blueprint, this.anchor.ownerDocument!, this.context, scope, rowKey);
    if (this.rowsOf && !blueprint.hasPortal) block.nodes().forEach(markAsRow);
    this.#transitionsFor(blueprint)?.enter(block.nodes(), key);
    dom(this.anchor.parentNode!).insertBefore(block.copy, this.#placeBefore(next));
    return block;
  }

  move(block: Block, next: Block | undefined): void {
    if (block.blueprint.hasPortal) return;
    const place = this.#placeBefore(next);
    for (const node of block.nodes()) insert(this.anchor.parentNode!, node, place);
  }

  remove(block: Block, key?: unknown): void {
    const nodes = block.nodes();
    const transitions = this.#transitionsFor(block.blueprint);
    block.stop();
    // A row that was dropped in another list must not flash up here to fade out.
    if (transitions && !wasDraggedAway(block.first)) transitions.leave(nodes, key);
    else nodes.forEach(removeForGood);
  }

  #transitionsFor({ hasTransition }: Blueprint): Transitions | undefined {
    if (!hasTransition || !this.#hasRendered || !LoadedTransitions) return undefined;
    return (this.#transitions ??= new LoadedTransitions(
      (work) => batch(() => this.update(work)),
      removeForGood,
    ));
  }

  #placeBefore(next: Block | undefined): Node {
    return next && parentOf(next.first) === this.anchor.parentNode ? next.first : this.anchor;
  }
}
