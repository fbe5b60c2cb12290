import {
  attributeOf,
  descendantsOf,
  directiveOf,
  valueOf,
  type Attribute,
  type Page,
  type Tag,
} from './page.ts';

/** The marks of a page that a server fills in before it is sent. */
const PLACEHOLDER = /\{[{%]|[$#]\{|<[%?]/;

/** An ancestor provides first, and otherwise the provider that shares the nearest ancestor. */
function providerOf(consumer: Tag, context: string): Tag | undefined {
  const provides = (tag: Tag): boolean => tag !== consumer && valueOf(tag, 'provide-context') === context;
  const ancestors: Tag[] = [];
  for (let tag = consumer.parent; tag; tag = tag.parent) ancestors.push(tag);
  return ancestors.find(provides) ?? ancestors.flatMap(descendantsOf).find(provides);
}

export interface Topic {
  attribute: Attribute;
  /** Whether the element connects to the page's own server. */
  isOwnServer: boolean;
}

/** The topic that an element shows, or why the page does not tell. */
export function topicOf(page: Page, element: Tag): Topic | string {
  const context = valueOf(element, 'consume-context');
  const source = context ? providerOf(element, context) : element;
  if (!source) return `No element in ${page.file} provides the context "${context}"`;
  const attribute = attributeOf(source, 'topic');
  const topic = attribute?.value.text;
  if (!topic || PLACEHOLDER.test(topic) || directiveOf(source, 'topic')) return 'The topic is computed';
  return { attribute, isOwnServer: /^\/?\w[\w/-]*$/.test(valueOf(source, 'url') ?? '') };
}

/** As a TypeScript tuple, the keys that may serve a topic: the exact one, and then wildcards from the longest. */
export function patternsFor(topic: string): string {
  const characters = [...topic];
  const prefixes = characters.map((_, end) => characters.slice(0, end).join('')).concat(topic);
  const wildcards = prefixes.reverse().map((prefix) => `\`\${${JSON.stringify(prefix)}}*\${string}\``);
  return `[${[JSON.stringify(topic), ...wildcards].join(', ')}]`;
}
