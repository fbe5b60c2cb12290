import type { Scope } from './scope.ts';
import type { Binder, Context } from './types.ts';

/** Markup that a directive shows any number of times. `source` is one element, or a fragment. */
export interface Blueprint {
  source: Node;
  bind?: Binder;
}

/** One live copy of a blueprint. Nested blocks come and go, but always between `first` and `last`. */
export class Block {
  readonly first: ChildNode;
  readonly last: ChildNode;
  readonly #running: Context['running'] = [];
  /** Until its first `place`. */
  #unplaced: Node | undefined;

  constructor(
    { source, bind }: Blueprint,
    anchor: Node,
    { host, depth }: Context,
    readonly scope: Scope,
  ) {
    const copy = (this.#unplaced = anchor.ownerDocument!.importNode(source, true));
    const isElement = copy.nodeType === 1;
    this.first = isElement ? (copy as Element) : copy.firstChild!;
    this.last = isElement ? (copy as Element) : copy.lastChild!;
    bind?.(copy, { host, scope, depth: depth + 1, running: this.#running });
  }

  #nodes(): ChildNode[] {
    const nodes = [this.first];
    for (let node: ChildNode | null = this.first; node !== this.last && (node = node.nextSibling);)
      nodes.push(node);
    return nodes;
  }

  /** Puts the block before `next`. */
  place(next: Node): void {
    const parent = next.parentNode as ParentNode & { moveBefore?: Node['insertBefore'] };
    if (this.#unplaced) {
      parent.insertBefore(this.#unplaced, next);
      this.#unplaced = undefined;
      return;
    }
    // `moveBefore` keeps focus, frames and open dialogs. Without it, at least the focus can be put back.
    const focused = (parent.getRootNode() as Document).activeElement as HTMLElement | null | undefined;
    for (const node of this.#nodes()) {
      if (parent.moveBefore && parent.isConnected) parent.moveBefore(node, next);
      else {
        parent.insertBefore(node, next);
        if (focused && node.contains(focused)) focused.focus({ preventScroll: true });
      }
    }
  }

  stop(): void {
    for (const item of this.#running) item.stop();
  }

  remove(): void {
    this.stop();
    for (const node of this.#nodes()) node.remove();
  }
}
