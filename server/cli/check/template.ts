import { EACH_SYNTAX } from '../../../src/mistakes/syntax.ts';
import { Expression } from './expression.ts';
import {
  descendantsOf,
  directiveOf,
  offsetIn,
  valueOf,
  type Directive,
  type Page,
  type Span,
  type Tag,
} from './page.ts';

/** These hold plain text, or nothing. */
const NO_EXPRESSION = /^(send.*|use|else|transition)$/;

function sourceOf({ name, attribute: { value } }: Directive): Span | undefined {
  // Braces have been named as such, which says more than a syntax error.
  if (NO_EXPRESSION.test(name) || /^\s*\{\{/.test(value.text)) return undefined;
  if (name !== 'each') return value;
  const text = EACH_SYNTAX.exec(value.text)?.[3];
  if (!text) return undefined;
  const keyword = 'in'.length;
  const offset = offsetIn(value, value.text.length - text.length - keyword, keyword) + keyword;
  return { text, offset, source: value.source.slice(offset - value.offset) };
}

/** What a <live-template> runs: its markup, and the parts that this uses. It follows src/template/markup.ts. */
export class Template {
  /** Its <template>, or the element itself if its children are bare. */
  readonly body: Tag;
  /** Every element whose directives run. */
  readonly tags: Tag[];
  readonly expressions = new Map<Directive, Expression>();
  readonly syntaxErrors = new Map<Directive, string>();
  readonly #parts: Tag[];

  constructor(
    readonly page: Page,
    readonly element: Tag,
  ) {
    const inside = descendantsOf(element);
    this.#parts = [...inside, ...page.tags].filter((tag) => tag.name === 'template' && valueOf(tag, 'id'));
    const used = inside.map((tag) => valueOf(tag, ':use')).filter((id) => id);
    const isBody = (tag: Tag): boolean =>
      tag.name === 'template' && !tag.directives.length && !used.includes(valueOf(tag, 'id'));
    this.body = element.children.find(isBody) ?? element;
    this.tags = this.reachedFrom(this.body.children);
    for (const directive of this.tags.flatMap((tag) => tag.directives)) this.#parse(directive);
  }

  #parse(directive: Directive): void {
    const source = sourceOf(directive);
    try {
      if (source) this.expressions.set(directive, new Expression(source));
    } catch (error) {
      if (!(error instanceof SyntaxError)) throw error;
      this.syntaxErrors.set(directive, error.message.replace(/ \(\d+:\d+\)$/, ''));
    }
  }

  get partIds(): string[] {
    return this.#parts.map((part) => valueOf(part, 'id')!);
  }

  partOf(tag: Tag): Tag | undefined {
    const id = directiveOf(tag, 'use')?.attribute.value.text.trim();
    return id ? this.#parts.find((part) => valueOf(part, 'id') === id) : undefined;
  }

  /** The element whose children and text show inside `tag`: itself, its part, or none. */
  contentOf(tag: Tag): Tag | undefined {
    if (directiveOf(tag, 'use')) return this.partOf(tag);
    const isFilled = directiveOf(tag, 'text') ?? directiveOf(tag, 'html');
    const isInert = tag.name === 'template' && !tag.directives.length;
    return isFilled || isInert || tag.name === 'live-template' ? undefined : tag;
  }

  /** These elements and all that show inside them, each once. */
  reachedFrom(tags: Tag[]): Tag[] {
    const reached = new Set(tags);
    for (const tag of reached) for (const child of this.contentOf(tag)?.children ?? []) reached.add(child);
    return [...reached];
  }
}
