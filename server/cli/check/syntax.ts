import {
  attributeMistakes,
  LITERAL_TAGS,
  nearest,
  placementMistake,
  textMistakes,
} from '../../../src/mistakes/index.ts';
import { EACH_SYNTAX } from '../../../src/mistakes/syntax.ts';
import { directiveOf, offsetIn, valueOf, type Attribute, type Tag } from './page.ts';
import { didYouMean, isIdentifier } from './words.ts';
import type { Scripts } from './scripts.ts';
import type { Template } from './template.ts';

const attributeNames = (tag: Tag): string[] => tag.attributes.map(({ name }) => name);

const isLiteral = (tag: Tag | undefined): boolean =>
  !!tag && (LITERAL_TAGS.includes(tag.name) || isLiteral(tag.parent));

function checkAttribute(template: Template, scripts: Scripts, tag: Tag, attribute: Attribute): void {
  const { name, value, offset } = attribute;
  if (!name.startsWith(':') && scripts.hasOtherTemplates) return;
  // An event that the page declares or dispatches may have any name, like that of a custom element.
  const type = /^:(?:send|on)([^.:]+)/.exec(name)?.[1];
  const declared = valueOf(template.element, 'custom-events')
    ?.toLowerCase()
    .split(/[\s,]+/);
  const isCustom = type && (declared?.includes(type) || scripts.quotes(type));
  const tagName = isCustom ? 'custom-element' : tag.name;
  for (const message of attributeMistakes(tagName, name, value.text)) template.page.report(offset, message);
}

function checkDirectives(template: Template, scripts: Scripts, tag: Tag): void {
  const { page } = template;
  for (const directive of tag.directives) {
    const { name, attribute } = directive;
    const { text, offset } = attribute.value;
    const error = template.syntaxErrors.get(directive);
    if (error) {
      const remedy = /^[^'"`]*\w \w[^'"`]*$/.test(text) ? ' Plain text needs quotes.' : '';
      page.report(offset, `${attribute.name} does not hold valid JavaScript: ${error}.${remedy}`);
    }
    const rowNames = name === 'each' ? EACH_SYNTAX.exec(text)?.slice(1, 3) : undefined;
    if (rowNames?.some((rowName) => rowName && !isIdentifier(rowName)))
      page.report(offset, ':each takes plain names. Write it as "item, index in list".');
    const id = text.trim();
    if (name === 'use' && id && !template.partOf(tag) && !scripts.quotes(id)) {
      const remedy = didYouMean(id, template.partIds) ?? 'Give the id as plain text.';
      page.report(offset, `There is no <template id="${id}">. ${remedy}`);
    }
  }
}

function checkChildren(template: Template, scripts: Scripts, parent: Tag): void {
  const { page } = template;
  const earlier: string[][] = [];
  for (const child of parent.children) {
    const names = attributeNames(child);
    const mistake = placementMistake(names, earlier);
    if (mistake) page.report(directiveOf(child, mistake.directive)!.attribute.offset, mistake.message);
    earlier.push(names);
  }
  if (isLiteral(parent) || scripts.hasOtherTemplates) return;
  for (const span of parent.texts) {
    for (const { index, message } of textMistakes(span.text)) page.report(offsetIn(span, index, 2), message);
  }
}

const ELEMENT_ATTRIBUTES = `url topic params longpoll navigate persist prerender reload debug
  provide-context consume-context custom-events`.split(/\s+/);

function checkElement({ element, page }: Template): void {
  for (const { name, offset } of element.attributes) {
    // Words such as `parent` are two edits from `persist` or `params`, and may be the page's own.
    const meant = /^[a-z-]{5,}$/.test(name) ? nearest(name, ELEMENT_ATTRIBUTES, 1) : undefined;
    if (meant && meant !== name)
      page.report(offset, `<live-template> has no attribute "${name}". Did you mean "${meant}"?`);
  }
}

/** The server may give an error any key, so one that is nearly a field's name gets only a note. */
function noteErrorKeys({ tags, page }: Template): void {
  const fields = tags.flatMap((tag) => valueOf(tag, 'name') ?? []);
  for (const { value } of tags.flatMap((tag) => tag.attributes)) {
    for (const [, key = ''] of value.text.matchAll(/\$(?:form|live)\.errors(?:\??\.|\[['"])(\w+)/g)) {
      const meant = fields.some((field) => field.startsWith(key)) ? undefined : nearest(key, fields);
      if (meant)
        page.note(
          value.offset,
          `No field is named "${key}", so it may never have an error. Did you mean "${meant}"?`,
        );
    }
  }
}

/** Reports the mistakes that show without the channel's types. */
export function checkSyntax(template: Template, scripts: Scripts): void {
  checkElement(template);
  noteErrorKeys(template);
  for (const tag of template.tags) {
    for (const attribute of tag.attributes) checkAttribute(template, scripts, tag, attribute);
    checkDirectives(template, scripts, tag);
  }
  const parents = new Set([template.body, ...template.tags.map((tag) => template.contentOf(tag))]);
  for (const parent of parents) if (parent) checkChildren(template, scripts, parent);
}
