import { parseHTML } from 'linkedom';
import type { DefaultTreeAdapterTypes as Parsed } from 'parse5';
import { View } from '../../src/template/view.ts';
import { serialize, STAND_IN_SELECT } from './serialize.ts';

/** These need a browser, or act only when something happens. */
const BROWSER_ONLY = /^(on|send)|^(ref|fx|mount|intersect|resize|portal|change|optimistic)\b|^open.*\.modal/;

/** A browser refuses a value that would end its declaration, and linkedom does not. To sprae, a plain ";" means statements. */
const withSafeStyle = (expression: string): string =>
  `(style => style && typeof style === 'object' ? Object.fromEntries(Object.entries(style).filter(entry => !/[\\x3b{}]/.test(entry))) : style)(${expression}\n)`;

function copyAttribute(element: Element, { name, value, prefix }: Parsed.Element['attrs'][0]): void {
  if (!name.startsWith(':')) return element.setAttribute(prefix ? `${prefix}:${name}` : name, value);
  for (const directive of name.slice(1).split(':')) {
    // Modifiers only put off what must be done now.
    const [bare] = directive.split('.');
    if (!BROWSER_ONLY.test(directive))
      element.setAttributeNode(
        Object.assign(element.ownerDocument.createAttribute(`:${bare}`), {
          value: bare === 'style' ? withSafeStyle(value) : value,
        }),
      );
  }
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
  for (const child of ('content' in source ? source.content : source).childNodes) copyInto(element, child);
}

/** Renders a template once, with the code that the browser uses. Throws if any expression fails. */
export function render(template: Parsed.Template, state: object): string {
  const { document } = parseHTML('<!doctype html><html><body><div></div></body></html>');
  const host = document.querySelector('div')!;
  copyInto(host, template);
  const errors: Error[] = [];
  const view = new View(host, (error) => errors.push(error));
  try {
    view.show({ state, status: 'connecting' });
    if (errors[0]) throw errors[0];
    return serialize(host);
  } finally {
    view.stop();
  }
}
