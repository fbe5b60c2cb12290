import { prefix } from 'sprae/core';
import type { Blueprint } from './block.ts';
import { autofocus } from './directives/autofocus.ts';
import { each } from './directives/each.ts';
import { conditional, type Branch } from './directives/if.ts';
import { binderFor } from './directives/index.ts';
import { scoped } from './directives/scope.ts';
import { use } from './directives/use.ts';
import { childrenOf, contentOf, dom, isElement, isTemplate } from './dom.ts';
import { report } from './expression.ts';
import { withFormStatus } from './forms/status.ts';
import { Region } from './region.ts';
import { loadTransitions } from './slot.ts';
import type { Binder, Directive } from './types.ts';

const STRUCTURAL = /^(each|if|else|scope|with)$/;

/** The branches of the `:if` that an anchor stands for, so that a following `:else` can join them. */
const chains = new WeakMap<Node, Branch[]>();

/** The empty text nodes that stand in a compiled element's place. */
const anchors = new WeakSet<Node>();

export const directiveNames = (element: Element): string[] =>
  dom(element)
    .getAttributeNames()
    .filter((name) => name.startsWith(prefix));

function takeDirectives(element: Element): Directive[] {
  const where = dom(element).localName + (dom(element).getAttribute('id')?.replace(/^/, '#') ?? '');
  return directiveNames(element).flatMap((name) => {
    const expression = dom(element).getAttribute(name)!;
    dom(element).removeAttribute(name);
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

const has = (directives: Directive[], name: RegExp): boolean =>
  directives.some((directive) => name.test(directive.name));

function replaceWithAnchor(element: Element): Text {
  const anchor = dom(element).ownerDocument.createTextNode('');
  dom(element).replaceWith(anchor);
  anchors.add(anchor);
  return anchor;
}

const inertFragmentFor = (element: Element): DocumentFragment =>
  dom(element).ownerDocument.createElement('template').content;

/** Compiles a copy of a <template> of the page's, which stays as it is. */
export const compileTemplate = (template: Element): Blueprint =>
  compileBlueprint(inertFragmentFor(template).ownerDocument.importNode(template, true), []);

/** Compiles an element, with the directives that it has left, as markup to be copied. */
function compileBlueprint(element: Element, directives: Directive[]): Blueprint {
  // With `:each` and `:if` on one element, both have the transition.
  const hasTransition = has(directives, /^transition$/);
  if (hasTransition) loadTransitions();
  if (!has(directives, /^(each|if)$/)) take(directives, 'transition');
  const traits = { hasTransition, hasPortal: has(directives, /^portal$/) };
  const source = inertFragmentFor(element);
  // The empty text is the block's `first`, since an anchor has its own blocks before it.
  if (isTemplate(element) && !directives.length) {
    source.append('', ...childrenOf(contentOf(element)));
    return { ...traits, source, bind: compileChildren(source) };
  }
  source.append('', element);
  const bindElement = compileElement(element, directives);
  if (source.lastChild === element) return { ...traits, source: element, bind: bindElement };
  return {
    ...traits,
    source,
    bind: bindElement && ((copy, context) => bindElement(copy.lastChild!, context)),
  };
}

/** A directive that cannot start says so, and the others go on. */
function guarded(directive: Directive, siblings: Directive[]): Binder {
  const bind = binderFor(directive, siblings);
  return (node, context) => {
    try {
      bind(node, context);
    } catch (error) {
      report(directive, error, context.host);
    }
  };
}

/** The binder is for the node that then stands in the element's place: the element, or an anchor. */
function compileElement(element: Element, directives: Directive[]): Binder | undefined {
  const structural = directives.find(({ name }) => STRUCTURAL.test(name));
  if (structural) return compileStructure(element, take(directives, structural.name)!, directives);

  const part = take(directives, 'use');
  if (part && isTemplate(element)) {
    replaceWithAnchor(element);
    return use(part, compileTemplate);
  }
  if (part) {
    const inner = dom(element).ownerDocument.createElement('template');
    inner.setAttribute(`${prefix}use`, part.expression);
    dom(element).replaceChildren(inner);
  }
  const fills = has(directives, /^(text|html)$/);
  if (fills && isTemplate(element)) replaceWithAnchor(element);
  // A nested <live-template> owns its content. Children come first, so that a <select> has its options.
  const ownsContent = fills || element.localName === 'live-template' || isTemplate(element);
  const children = ownsContent ? undefined : compileChildren(element);
  const binders = directives.map((directive) => guarded(directive, directives));
  if (children) binders.unshift(children);
  if (dom(element).hasAttribute('autofocus') || has(directives, /^autofocus$/)) binders.push(autofocus);
  const bindAll: Binder = (node, context) => {
    for (const bind of binders) bind(node, context);
  };
  if (dom(element).localName === 'form') return withFormStatus(bindAll);
  return binders.length < 2 ? binders[0] : bindAll;
}

function compileStructure(element: Element, directive: Directive, rest: Directive[]): Binder | undefined {
  if (directive.name === 'scope' || directive.name === 'with') {
    // A <template> gives way to its content.
    if (isTemplate(element) && !rest.length) rest.push({ ...directive, name: 'if', expression: 'true' });
    return scoped(directive, compileElement(element, rest));
  }
  const anchor = replaceWithAnchor(element);
  if (directive.name === 'each') {
    return each(directive, take(rest, 'key'), compileBlueprint(element, rest));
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
  while (previous && !isElement(previous) && !chains.has(previous)) previous = previous.previousSibling;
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
  childrenOf(parent).forEach((child, index) => {
    const bind = isElement(child) && compileElement(child, takeDirectives(child));
    if (bind) steps.push([index, bind]);
  });
  if (!steps.length) return undefined;
  // A fragment's nodes end up in the region of the directive that shows it.
  const isRegion = isElement(parent) && childrenOf(parent).some((child) => anchors.has(child));
  return (copy, outer) => {
    const context = isRegion ? { ...outer, region: new Region(copy, outer.region.watcher) } : outer;
    // Blocks are put before their anchors, so walking forwards never meets one.
    let node = dom(copy).firstChild!;
    let position = 0;
    for (const [index, bind] of steps) {
      for (; position < index; position++) node = dom(node).nextSibling!;
      bind(node, context);
    }
  };
}
