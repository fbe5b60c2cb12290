import { dashcase, isCE } from 'sprae/core';
import { isObject } from '../../protocol/json.ts';
import { unwrap } from '../../state/mirror.ts';
import { watch } from '../expression.ts';
import { isUnsafe, UNSAFE } from '../safety.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve, toText } from './text.ts';

/** These say "true" or "false". For the other boolean attributes, being there is what counts. */
const SPELLED_OUT = /^(aria-|draggable|spellcheck|contenteditable)/;
const NEVER_A_PROPERTY = /^(data|aria)-|^(inner|outer)/i;

export function writeAttribute(element: Element, name: string, text: string | null): void {
  if (text === element.getAttribute(name)) return;
  if (text === null) element.removeAttribute(name);
  else element.setAttribute(name, text);
}

/** Sets a custom element's property, if it has one by that name or the value needs one. */
function writeProperty(element: Element, name: string, value: unknown): boolean {
  const property = name.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (NEVER_A_PROPERTY.test(name) || property in element.ownerDocument.defaultView!.HTMLElement.prototype)
    return false;
  return (
    (property in element || isObject(value) || typeof value === 'function') &&
    Reflect.set(element, property, value)
  );
}

export function write(element: Element, name: string, given: unknown): void {
  // A component gets plain data, and gets it again when anything inside has changed.
  let value = isCE(element) ? unwrap(given) : resolve(given, () => element.getAttribute(name));
  const unsafe = value != null && isUnsafe(element, name, value);
  if (unsafe) value = null;
  if (!isCE(element) || !writeProperty(element, name, value)) {
    if (SPELLED_OUT.test(name)) value = value == null ? null : toText(value);
    else if (name === 'readonly' || typeof element[name as keyof Element] === 'boolean') value = !!value;
    writeAttribute(
      element,
      name,
      value == null || value === false ? null : value === true ? '' : toText(value),
    );
  }
  if (unsafe) throw new Error(`Left out ${name}, ${UNSAFE}`);
}

/** Any directive that is not otherwise known sets the attribute of its name. */
export const attribute =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    // The parser lowers the case of SVG's attribute names, and only mends those without a colon.
    const name = directive.name === 'viewbox' ? 'viewBox' : directive.name;
    watch(element, directive, context, (value) => write(element, name, value));
  };

/** `:="{ a, b }"` sets several. */
export const spread =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    let written: string[] = [];
    watch(element, directive, context, (given) => {
      const values = isObject(given) ? given : {};
      // The keys may be data, and a nested <live-template> would run one that is a directive.
      const keys = Object.keys(values).filter((key) => /^[a-z]/i.test(key));
      const gone = written.filter((key) => !keys.includes(key));
      written = keys;
      for (const key of [...gone, ...keys])
        write(element, key === 'viewBox' ? key : dashcase(key), values[key]);
    });
  };
