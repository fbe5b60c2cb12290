import { prefix } from 'sprae/core';
import type { Blueprint } from './block.ts';
import { each } from './directives/each.ts';
import { conditional, type Branch } from './directives/if.ts';
import { binderFor } from './directives/index.ts';
import { scoped } from './directives/scope.ts';
import { report } from './expression.ts';
import type { Binder, Directive } from './types.ts';

const STRUCTURAL = /^(each|if|else|scope|with)$/;

/** The branches of the `:if` that an anchor stands for, so that a following `:else` can join them. */
const chains = new WeakMap<Node, Branch[]>();

export const isTemplate = (node: Node): node is HTMLTemplateElement =>
  (node as Element).localName === 'template';

export const directiveNames = (element: Element): string[] =>
  element.getAttributeNames().filter((name) => name.startsWith(prefix));

function takeDirectives(element: Element): Directive[] {
  const where = element.localName + (element.getAttribute('id')?.replace(/^/, '#') ?? '');
  return directiveNames(element).flatMap((name) => {
    const expression = element.getAttribute(name)!;
    element.removeAttribute(name);
    const joined = name.slice(prefix.length);
    // `:id:name="x"` is two directives, but a sequence such as `:onfocus..onblur` is one.
    return (joined.includes('..') ? [joined] : joined.split(':')).map((attribute) => {
      const [directiveName, ...modifiers] = attribute.split('.');
      return { attribute, name: directiveName!, modifiers, expression, where };
    });
  });
}

function take(directives: Directive[], name: string): Directive | undefined {
  const index = directives.findIndex((directive) => directive.name === name);
  return index < 0 ? undefined : directives.splice(index, 1)[0];
}

function replaceWithAnchor(element: Element): Text {
  const anchor = element.ownerDocument.createTextNode('');
  element.replaceWith(anchor);
  return anchor;
}

/** Compiles an element, with the directives that it has left, as markup to be copied. */
export function compileBlueprint(element: Element, directives: Directive[] = []): Blueprint {
  const { content: source } = element.ownerDocument.createElement('template');
  let bind: Binder | undefined;
  if (isTemplate(element) && !directives.length) {
    // The empty text is the block's `first`, since an anchor has its own blocks before it.
    source.append('', ...element.content.childNodes);
    return { source, bind: compileChildren(source) };
  }
  source.append('', element);
  const bindElement = compileElement(element, directives);
  if (source.lastChild === element) return { source: element, bind: bindElement };
  if (bindElement) bind = (copy, context) => bindElement(copy.lastChild!, context);
  return { source, bind };
}

/** The binder is for the node that then stands in the element's place: the element, or an anchor. */
function compileElement(element: Element, directives: Directive[]): Binder | undefined {
  const structural = directives.find(({ name }) => STRUCTURAL.test(name));
  if (structural) return compileStructure(element, take(directives, structural.name)!, directives);

  const fills = directives.some(({ name }) => name === 'text' || name === 'html');
  if (fills && isTemplate(element)) replaceWithAnchor(element);
  // A nested <live-template> owns its content. Children come first, so that a <select> has its options.
  const children = fills || element.localName === 'live-template' ? undefined : compileChildren(element);
  const binders = directives.map((directive) => binderFor(directive, directives));
  if (children) binders.unshift(children);
  if (binders.length < 2) return binders[0];
  return (node, context) => {
    for (const bind of binders) bind(node, context);
  };
}

function compileStructure(element: Element, directive: Directive, rest: Directive[]): Binder | undefined {
  if (directive.name === 'scope' || directive.name === 'with') {
    // A <template> gives way to its content.
    if (isTemplate(element) && !rest.length) rest.push({ ...directive, name: 'if', expression: 'true' });
    return scoped(directive, compileElement(element, rest));
  }
  const anchor = replaceWithAnchor(element);
  if (directive.name === 'each') {
    return each(
      directive,
      take(rest, 'key'),
      JSON.stringify(rest) + element.innerHTML,
      compileBlueprint(element, rest),
    );
  }

  const condition = directive.name === 'if' ? directive : take(rest, 'if');
  const branch = {
    condition: condition ?? { ...directive, expression: 'true' },
    ...compileBlueprint(element, rest),
  };
  if (directive.name === 'if') {
    const branches = [branch];
    chains.set(anchor, branches);
    return conditional(branches);
  }
  let previous = anchor.previousSibling;
  while (previous && previous.nodeType !== 1 && !chains.has(previous)) previous = previous.previousSibling;
  const chain = previous && chains.get(previous);
  if (!chain) return (_node, { host }) => report(directive, 'It must follow an element with :if.', host);
  chain.push(branch);
  return undefined;
}

/**
 * Takes the directives off everything inside `parent`, and returns a function that starts them on `parent`
 * or on any copy of it. sprae's own scanner would read each row's attributes again, and it does not enter
 * custom elements.
 */
export function compileChildren(parent: Node): Binder | undefined {
  const steps: [index: number, bind: Binder][] = [];
  [...parent.childNodes].forEach((child, index) => {
    const bind = child.nodeType === 1 && compileElement(child as Element, takeDirectives(child as Element));
    if (bind) steps.push([index, bind]);
  });
  if (!steps.length) return undefined;
  return (copy, context) => {
    // Blocks are put before their anchors, so walking forwards never meets one.
    let node = copy.firstChild!;
    let position = 0;
    for (const [index, bind] of steps) {
      for (; position < index; position++) node = node.nextSibling!;
      bind(node, context);
    }
  };
}
