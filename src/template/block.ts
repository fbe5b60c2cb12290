import { childrenOf, isElement } from './dom.ts';
import { rememberTexts, withContent } from './region.ts';
import { ROW_KEY } from './row-key.ts';
import type { Binder, Context } from './types.ts';

/** Markup that a directive shows any number of times. `source` is one element, or a fragment. */
export interface Blueprint {
  source: Node;
  bind?: Binder;
  hasTransition?: boolean;
  /** Its element moves itself elsewhere, with `:portal`. */
  hasPortal?: boolean;
}

/** One live copy of a blueprint. */
export class Block {
  /** The copy of the blueprint's source, which holds the block's nodes until it is placed. */
  readonly copy: Node;
  /** Nested blocks come and go, but always after it. */
  readonly first: ChildNode;
  readonly scope: Context['scope'];
  /** For a fragment: its nodes, without those of nested blocks. */
  readonly #topLevel: ChildNode[] | undefined;
  readonly #running: Context['running'] = [];

  constructor(
    readonly blueprint: Blueprint,
    document: Document,
    { host, depth, region, part }: Omit<Context, 'running' | 'scope'>,
    scope: Context['scope'],
    rowKey: unknown,
  ) {
    const copy = (this.copy = document.importNode(blueprint.source, true));
    this.scope = scope;
    this.#topLevel = isElement(copy) ? undefined : rememberTexts(childrenOf(copy));
    this.first = this.#topLevel?.[0] ?? (copy as Element);
    if (rowKey !== undefined)
      for (const node of this.#topLevel ?? [copy]) (node as { [ROW_KEY]?: unknown })[ROW_KEY] = rowKey;
    blueprint.bind?.(copy, { host, scope, region, part, rowKey, depth: depth + 1, running: this.#running });
  }

  nodes(): ChildNode[] {
    return this.#topLevel ? withContent(this.#topLevel) : [this.first];
  }

  stop(): void {
    stopAll(this.#running);
  }
}

/** A clean-up may be the page's own code, and its failure must not keep the others from running. */
export function stopAll(running: Context['running']): void {
  for (const item of running) {
    try {
      item.stop();
    } catch (error) {
      console.error('live-template: a clean-up failed.', error);
    }
  }
}
