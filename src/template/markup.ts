import { Block, type Blueprint } from './block.ts';
import { compileBlueprint, compileChildren, directiveNames, isTemplate } from './compile.ts';
import { keepDrafts } from './forms/prerendered.ts';
import type { Context } from './types.ts';

/** What the page wrote inside an element: a template, and perhaps a fallback to show until there is state. */
export class Markup {
  readonly #element: Element;
  readonly #blueprint: Blueprint | undefined;
  /** The children as they were, in an inert document. */
  readonly #original: DocumentFragment;
  #running: Context['running'] | undefined;
  #used = false;

  constructor(element: Element) {
    this.#element = element;
    this.#original = element.ownerDocument.createElement('template').content;
    const copy = (node: Node): Node => this.#original.ownerDocument.importNode(node, true);
    this.#original.append(...[...element.childNodes].map(copy));
    const template = [...element.children].find(
      (child) => isTemplate(child) && !directiveNames(child).length,
    );
    this.#blueprint = template && compileBlueprint(copy(template) as Element);
  }

  /**
   * A <template> takes the fallback's place when there is state. Bare children go live at once and in
   * place, so that their events are kept and other scripts' references to them hold.
   */
  start(context: Omit<Context, 'running'>, hasState: boolean): void {
    const element = this.#element;
    if (this.#running || (this.#blueprint && !hasState)) return;
    const running: Context['running'] = (this.#running = []);
    if (this.#blueprint) {
      const block = new Block(this.#blueprint, element, { ...context, running }, context.scope);
      running.push(block);
      if (element.hasAttribute('prerender')) keepDrafts(element);
      element.replaceChildren('');
      block.place(element.firstChild!);
    } else {
      this.restore();
      compileChildren(element)?.(element, { ...context, running });
    }
    this.#used = true;
  }

  stop(): void {
    for (const item of this.#running ?? []) item.stop();
    this.#running = undefined;
  }

  /** Puts the fallback, or the bare children, back. */
  restore(): void {
    if (this.#used)
      this.#element.replaceChildren(this.#element.ownerDocument.importNode(this.#original, true));
    this.#used = false;
  }
}
