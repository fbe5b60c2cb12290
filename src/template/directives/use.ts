import type { Block, Blueprint } from '../block.ts';
import { report } from '../expression.ts';
import { Slot } from '../slot.ts';
import type { Binder, Directive } from '../types.ts';

/** Deeper than any state can be nested, and well within a browser's stack. */
const MAX_DEPTH = 256;

const blueprints = new WeakMap<Element, Blueprint>();

/** `:use="id"` shows the <template> of that id. It is compiled when it is first used, so it may use itself. */
export const use =
  (directive: Directive, compile: (template: Element) => Blueprint): Binder =>
  (anchor, context) => {
    const { host } = context;
    const id = directive.expression.trim();
    const template = host.findPart(id);
    if (!template)
      return report(directive, `There is no <template id="${id}">. Give the id as plain text.`, host);

    const outer = context.part;
    const part = { depth: (outer?.depth ?? 0) + 1, tree: outer?.tree ?? { isEndless: false } };
    // The whole tree stops, or a part that uses itself twice would double at every level.
    if (part.depth > MAX_DEPTH) {
      part.tree.isEndless = true;
      queueMicrotask(() => (part.tree.isEndless = false));
      report(directive, `The part "${id}" uses itself without end. Put that use under :if or :each.`, host);
    }
    if (part.tree.isEndless) return;

    if (!blueprints.has(template)) blueprints.set(template, compile(template));
    const blocks: Block[] = [];
    const slot = new Slot(anchor, { ...context, part }, () => blocks);
    slot.update(() => blocks.push(slot.add(blueprints.get(template)!, context.scope)));
  };
