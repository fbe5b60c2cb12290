import { childrenOf, dom, isElement } from '../dom.ts';
import { watch } from '../expression.ts';
import { morph } from '../morph.ts';
import { rememberTexts, setContent } from '../region.ts';
import { disarm } from '../safety.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve, toText } from './text.ts';

/** `:html`. Unlike sprae's, it treats the markup as data: nothing in it runs. On a <template>, the node is an anchor. */
export const html =
  (directive: Directive): Binder =>
  (node, context) => {
    let shown: string | undefined;
    let nodes: ChildNode[] = [];
    if (!isElement(node)) setContent(node, () => nodes);
    watch(node, directive, context, (value) => {
      const next = toText(resolve(value, () => shown ?? dom(node as Element).innerHTML));
      if (next === shown) return;
      shown = next;
      const template = dom(node).ownerDocument!.createElement('template');
      template.innerHTML = next;
      disarm(template.content);
      const wanted = childrenOf(template.content);
      if (isElement(node)) morph(node, childrenOf(node), wanted, null);
      else context.region.change(() => (nodes = rememberTexts(morph(node.parentNode!, nodes, wanted, node))));
    });
  };
