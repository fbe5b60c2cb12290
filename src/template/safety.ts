import { dom } from './dom.ts';

/** Attributes and properties that a browser may follow as a URL. The last four can animate an SVG link. */
const URL_NAME = /^((xlink:)?href|src|action|formaction|data|to|from|by|values)$/i;

/** Whether writing this attribute or property would let data run as a script. */
export function isUnsafe(element: Element, name: string, value: unknown): boolean {
  if (/^srcdoc$/i.test(name)) return !dom(element).hasAttribute('sandbox');
  if (/^on/i.test(name))
    return (
      typeof value !== 'function' &&
      (!dom(element).localName.includes('-') ||
        name.toLowerCase() in element ||
        /^on(focus|touch)/i.test(name))
    );
  // Browsers skip spaces and control characters when they read a URL's scheme.
  const scheme = /^values$/i.test(name) ? /(^|;)javascript:/i : /^javascript:/i;
  return URL_NAME.test(name) && scheme.test(String(value).replace(/[\0- ]/g, ''));
}

/** Removes from `:html` data what would run: scripts, handlers, script URLs, directives and our own tag. */
export function disarm(content: DocumentFragment): void {
  for (const element of content.querySelectorAll('script,live-template,template,base,meta')) element.remove();
  for (const element of content.querySelectorAll('*')) {
    for (const name of dom(element).getAttributeNames()) {
      if (/^(:|on|srcdoc)/i.test(name) || isUnsafe(element, name, dom(element).getAttribute(name)))
        dom(element).removeAttribute(name);
    }
  }
}

/** How the error about such a value ends. */
export const UNSAFE = 'which would run as a script.';
