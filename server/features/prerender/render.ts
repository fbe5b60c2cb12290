import { parseHTML } from 'linkedom';
import type { DefaultTreeAdapterTypes as Parsed } from 'parse5';
import { UNSAFE } from '../../../src/template/safety.ts';
import { View } from '../../../src/template/view.ts';
import { serialize, STAND_IN_SELECT } from './serialize.ts';
import { spellSvgAttributes } from './svg-attributes.ts';

/** These need a browser, or act only when something happens. */
const BROWSER_ONLY =
  /^(on|send)|^(ref|fx|mount|intersect|resize|portal|change|optimistic|transition)\b|^open.*\.modal/;

/** linkedom lacks most of the properties by which the directive knows these. */
const BOOLEAN =
  /^(required|multiple|autofocus|autoplay|controls|loop|muted|novalidate|formnovalidate|inert|reversed|default|disabled|selected|playsinline|allowfullscreen)$/;

/** A browser refuses a value that would end its declaration, and linkedom does not. */
const KEEP_SAFE_STYLES = String.raw`style => style && typeof style === 'object' ? Object.fromEntries(Object.entries(style).filter(
  entry => !/[\x3b{}]/.test(String(entry).replace(/url\x28[^\x28\x29]*\x29/g, '')))) : style`;

/** sprae counts brackets and takes a ";" for statements, even inside a pattern, hence the escapes above. */
const forServer = (name: string, expression: string): string =>
  name === 'style'
    ? `(${KEEP_SAFE_STYLES})(${expression}\n)`
    : BOOLEAN.test(name)
      ? `!!(${expression}\n)`
      : expression;

function copyAttribute(element: Element, { name, value, prefix }: Parsed.Element['attrs'][0]): void {
  if (!name.startsWith(':')) return element.setAttribute(prefix ? `${prefix}:${name}` : name, value);
  for (const directive of name.slice(1).split(':')) {
    // Modifiers only put off what must be done now.
    const bare = directive.split('.')[0]!;
    if (!BROWSER_ONLY.test(directive)) element.setAttribute(`:${bare}`, forServer(bare, value));
  }
}

/** The browser's own submit would reload the page, with the fields in its URL. This method makes it do nothing. */
function holdSubmit(element: Element, { attrs }: Parsed.Element): void {
  const has = (pattern: RegExp): boolean => attrs.some(({ name }) => pattern.test(name));
  if (element.localName === 'form' && has(/:(send|on)submit/) && !has(/^:?action$/))
    element.setAttribute('method', 'dialog');
}

/** parse5 has read the markup as a browser would. linkedom's own parser implies no <tbody>. */
function copyInto(parent: Element, source: Parsed.ChildNode): void {
  const document = parent.ownerDocument;
  if ('value' in source) parent.append(document.createTextNode(source.value));
  if (!('tagName' in source)) return;
  const element = parent.appendChild(
    document.createElement(source.tagName === 'select' ? STAND_IN_SELECT : source.tagName),
  );
  for (const attribute of source.attrs.toReversed()) copyAttribute(element, attribute);
  holdSubmit(element, source);
  for (const child of ('content' in source ? source.content : source).childNodes) copyInto(element, child);
}

/** Renders a template once, with the code that the browser uses. `parts` are the page's templates that have an id. Throws if any expression fails. */
export function render(template: Parsed.Template, state: object, parts: Parsed.Element[]): string {
  const { document } = parseHTML('<!doctype html><html><body><div></div></body></html>');
  const host = document.querySelector('div')!;
  copyInto(host, template);
  for (const part of parts) copyInto(document.body, part);
  const errors: Error[] = [];
  const view = new View(host, (error) => errors.push(error));
  try {
    view.show({ state, status: 'connecting' });
    // A value that was left out as unsafe is the state's doing, and the rest is right without it.
    const failure = errors.find(({ message }) => !message.endsWith(UNSAFE));
    if (failure) throw failure;
    spellSvgAttributes(host);
    return serialize(host);
  } finally {
    view.stop();
  }
}
