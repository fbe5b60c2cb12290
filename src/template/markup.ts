import { stopAll, type Block, type Blueprint } from './block.ts';
import { compileChildren, compileTemplate, directiveNames } from './compile.ts';
import { childrenOf, contentOf, isTemplate } from './dom.ts';
import { keepDrafts } from './forms/prerendered.ts';
import { Region, RegionWatcher } from './region.ts';
import { Slot } from './slot.ts';
import type { Context, RootContext } from './types.ts';

/** The <template> elements under `parent`, also those inside other templates. */
const templatesIn = (parent: ParentNode): HTMLTemplateElement[] =>
  [...parent.querySelectorAll('template')].flatMap((template) => [
    template,
    ...templatesIn(contentOf(template)),
  ]);

/** What the page wrote inside an element: a template, perhaps its parts, and a fallback to show until there is state. */
export class Markup {
  readonly source: string;
  /** The template, or else the bare children as they were. */
  readonly root: Element | DocumentFragment;
  readonly #element: Element;
  readonly #blueprint: Blueprint | undefined;
  /** The children as they were, in an inert document. */
  readonly #original: DocumentFragment;
  readonly #parts: Map<string, Element>;
  #running: Context['running'] | undefined;
  #watcher: RegionWatcher | undefined;
  #used = false;

  constructor(element: Element) {
    this.#element = element;
    const original = element.ownerDocument.createElement('template').content;
    this.#original = original;
    original.append(...childrenOf(element).map((node) => original.ownerDocument.importNode(node, true)));
    const templates = templatesIn(original).filter(({ id }) => id);
    this.#parts = new Map(templates.map((template) => [template.id, template]));
    const isPart = ({ id }: Element): boolean => !!id && element.innerHTML.includes(`:use="${id}"`);
    const main = [...element.children].find(
      (child) => isTemplate(child) && !directiveNames(child).length && !isPart(child),
    );
    this.#blueprint = main && compileTemplate(main);
    this.root = main ?? original;
    this.source = this.#sourceOf(main ?? element);
  }

  findPart(id: string): Element | undefined {
    const element = this.#element;
    const found =
      this.#parts.get(id) ??
      (element.getRootNode() as Partial<Document>).getElementById?.(id) ??
      element.ownerDocument.getElementById(id);
    return found && isTemplate(found) ? found : undefined;
  }

  /** The markup as text, with that of all the parts that it uses. */
  #sourceOf(template: Element): string {
    const texts = new Set([template.innerHTML]);
    for (const text of texts) {
      for (const [, id] of text.matchAll(/:use="(.*?)"/g)) texts.add(this.findPart(id!)?.innerHTML ?? '');
    }
    return [...texts].join();
  }

  /**
   * A <template> takes the fallback's place when there is state. Bare children go live at once and in
   * place, so that their events are kept and other scripts' references to them hold.
   */
  start(root: RootContext, hasState: boolean): void {
    const element = this.#element;
    const blueprint = this.#blueprint;
    if (this.#running || (blueprint && !hasState)) return;
    if (!blueprint) this.restore();
    else if (element.hasAttribute('prerender')) keepDrafts(element);
    if (blueprint) element.replaceChildren(element.ownerDocument.createTextNode(''));
    const bindInPlace = blueprint ? undefined : compileChildren(element);
    this.#used = true;
    this.#running = [];
    this.#watcher = new RegionWatcher(element);
    const context: Context = { ...root, running: this.#running, region: new Region(element, this.#watcher) };
    if (!blueprint) return bindInPlace?.(element, context);
    const blocks: Block[] = [];
    const slot = new Slot(element.firstChild!, context, () => blocks);
    slot.update(() => blocks.push(slot.add(blueprint, root.scope)));
  }

  mendLists(): void {
    this.#watcher?.mendLists();
  }

  stop(): void {
    stopAll(this.#running ?? []);
    this.#watcher?.stop();
    this.#running = undefined;
    this.#watcher = undefined;
  }

  /** Puts the fallback, or the bare children, back. */
  restore(): void {
    if (this.#used)
      this.#element.replaceChildren(this.#element.ownerDocument.importNode(this.#original, true));
    this.#used = false;
  }
}
