import { childrenOf, dom, isElement } from '../dom.ts';
import { watch } from '../expression.ts';
import { markupWriters } from '../forms/fields.ts';
import { bindField } from '../forms/ownership.ts';
import { morph } from '../morph.ts';
import { rememberTexts, setContent } from '../region.ts';
import { disarm } from '../safety.ts';
import type { Binder, Directive } from '../types.ts';
import { mayBeEdited, resolve, toText } from './text.ts';

/** `:html`. Unlike sprae's, it treats the markup as data: nothing in it runs. On a <template>, the node is an anchor. */
export const html =
  (directive: Directive, siblings: Directive[]): Binder =>
  (node, context) => {
    let shown: string | undefined;
    let nodes: ChildNode[] = [];
    if (!isElement(node)) setContent(node, () => nodes);

    function write(markup: string): void {
      const template = dom(node).ownerDocument!.createElement('template');
      template.innerHTML = markup;
      disarm(template.content);
      const wanted = childrenOf(template.content);
      if (isElement(node)) morph(node, childrenOf(node), wanted, null);
      else context.region.change(() => (nodes = rememberTexts(morph(node.parentNode!, nodes, wanted, node))));
    }

    const toMarkup = (value: unknown): string =>
      toText(resolve(value, () => shown ?? dom(node as Element).innerHTML));

    if (mayBeEdited(node, siblings)) {
      markupWriters.set(node, write);
      return bindField(node, directive, context, toMarkup);
    }
    watch(node, directive, context, (value) => {
      const next = toMarkup(value);
      if (next === shown) return;
      shown = next;
      write(next);
    });
  };
