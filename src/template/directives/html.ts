import { watch } from '../expression.ts';
import { disarm } from '../safety.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve, toText } from './text.ts';

/** `:html`. Unlike sprae's, it treats the markup as data: nothing in it runs. */
export const html =
  (directive: Directive): Binder<Element> =>
  (node, context) => {
    let shown: string | undefined;
    let nodes: ChildNode[] = [];
    watch(node, directive, context, (value) => {
      const next = toText(resolve(value, () => shown ?? node.innerHTML));
      if (next === shown) return;
      shown = next;
      const template = node.ownerDocument.createElement('template');
      const isAnchor = node.nodeType !== 1;
      for (const old of isAnchor ? nodes : [...node.childNodes]) old.remove();
      template.innerHTML = next;
      const { content } = template;
      disarm(content);
      nodes = [...content.childNodes];
      node[isAnchor ? 'before' : 'append'](content);
    });
  };
