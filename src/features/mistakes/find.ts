import { attributeMistakes, LITERAL_TAGS, placementMistake, textMistakes } from '../../mistakes/index.ts';
import { directivesIn, EACH_SYNTAX } from '../../mistakes/syntax.ts';
import { childrenOf, contentOf, dom, isElement, isTemplate, isText } from '../../template/dom.ts';
import type { Markup } from '../../template/markup.ts';
import { itemsOf, typosIn, valuesOf, withScope, writtenBy, type Names, type Samples } from './names.ts';

/** Their values are plain text, and no expressions. */
const PLAIN = /^(use|send.*)$/;
const LIVE = { status: '', stale: false, error: null, errors: null, uploads: null, pending: 0 };
const UNKNOWN: Names = { values: new Map(), isOpen: true };

/** Where in the markup a node stands. */
interface Place {
  names: Names;
  /** The parts that it is inside. */
  parts: Element[];
  isLiteral: boolean;
}

function describe(element: Element, attribute?: Attr): string {
  const id = dom(element).getAttribute('id');
  const written = attribute ? ` ${attribute.name}${attribute.value && `="${attribute.value}"`}` : '';
  return `<${dom(element).localName}${id ? `#${id}` : ''}${written}>`;
}

/** One walk through a template and its parts. */
class Search {
  readonly mistakes: string[] = [];
  /** The names and fields that the template makes itself, wherever it does. */
  readonly own = new Set<string>();

  constructor(private readonly markup: Markup) {}

  visitChildren(parent: Element | DocumentFragment, place: Place): void {
    const earlier: string[][] = [];
    for (const node of childrenOf(isTemplate(parent) ? contentOf(parent) : parent)) {
      if (isElement(node)) {
        const attributes = dom(node).getAttributeNames();
        const misplaced = placementMistake(attributes, earlier);
        if (misplaced) this.mistakes.push(`${describe(node)}: ${misplaced.message}`);
        earlier.push(attributes);
        this.#visit(node, place);
      } else if (isText(node) && !place.isLiteral) {
        const where = isElement(parent) ? describe(parent) : '<live-template>';
        for (const { message } of textMistakes(node.data)) this.mistakes.push(`${where}: ${message}`);
      }
    }
  }

  #visit(element: Element, outer: Place): void {
    const tag = dom(element).localName;
    const attributes = [...dom(element).attributes];
    let { names } = outer;
    // These wrap the element in the order written, and its other directives see what they declare.
    const wraps = ({ name }: Attr): boolean => /^:(each|if|scope|with)$/.test(name);
    for (const attribute of [...attributes.filter(wraps), ...attributes.filter((other) => !wraps(other))]) {
      const { name, value } = attribute;
      const found = [...attributeMistakes(tag, name, value), ...this.#typosOf(attribute, names)];
      for (const message of found) this.mistakes.push(`${describe(element, attribute)}: ${message}`);
      if (name === ':each') names = withRow(value, names);
      if (name === ':scope' || name === ':with') names = withScope(value, names);
    }

    // A nested element has a state of its own.
    if (tag === 'live-template') names = UNKNOWN;
    const place = { ...outer, names, isLiteral: outer.isLiteral || LITERAL_TAGS.includes(tag) };
    const part = this.markup.findPart(dom(element).getAttribute(':use')?.trim() ?? '');
    if (part && !place.parts.includes(part))
      this.visitChildren(part, { ...place, parts: [...place.parts, part] });
    // A <template> with no directive is a part, or some script's. Its names are those of the place of use.
    const isInert = isTemplate(element) && !attributes.some(({ name }) => name.startsWith(':'));
    this.visitChildren(element, isInert ? { ...place, names: UNKNOWN } : place);
  }

  #typosOf({ name, value }: Attr, names: Names): string[] {
    const [directive] = directivesIn(name);
    if (!directive || PLAIN.test(directive.name)) return [];
    if (directive.name === 'ref') this.own.add(value.trim());
    const isList = directive.name === 'each';
    const source = isList ? (EACH_SYNTAX.exec(value)?.[3] ?? '') : value;
    for (const written of writtenBy(source)) this.own.add(written);
    return typosIn(source, names, this.own, isList);
  }
}

function withRow(each: string, outer: Names): Names {
  const [, item, index = '$', list] = EACH_SYNTAX.exec(each) ?? [];
  if (!list) return UNKNOWN;
  const values = new Map(outer.values).set(item!, itemsOf(valuesOf(list, outer))).set(index, []);
  return { ...outer, values };
}

/** Each mistake as a line that names the element, the attribute and the likely remedy. */
export function findMistakes(markup: Markup, state: object | undefined): string[] {
  const given = Object.entries({ ...state, $live: LIVE, sendEvent: null });
  const values = new Map(given.map(([name, value]): [string, Samples] => [name, [value]]));
  const place = { names: { values, isOpen: !state }, parts: [], isLiteral: false };
  const search = new Search(markup);
  // The first walk only learns the template's own names, since one may be read above where it is made.
  search.visitChildren(markup.root, place);
  search.mistakes.length = 0;
  search.visitChildren(markup.root, place);
  return search.mistakes;
}
