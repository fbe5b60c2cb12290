import { dashcase, isCE } from 'sprae/core';
import { isObject } from '../../protocol/json.ts';
import { unwrap } from '../../state/mirror.ts';
import { dom } from '../dom.ts';
import { watch } from '../expression.ts';
import { isUnsafe, UNSAFE } from '../safety.ts';
import { svgSpelling } from '../svg-spelling.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve, toText } from './text.ts';

/** These say "true" or "false". For the other boolean attributes, being there is what counts. */
const SPELLED_OUT = /^(aria-|draggable|spellcheck|contenteditable)/;
const NEVER_A_PROPERTY = /^(data|aria)-|^(inner|outer)/i;

export function writeAttribute(element: Element, name: string, text: string | null): void {
  const target = dom(element);
  if (text === target.getAttribute(name)) return;
  if (text === null) target.removeAttribute(name);
  else target.setAttribute(name, text);
}

/** Sets a custom element's property, if it has one by that name or the value needs one. */
function writeProperty(element: Element, name: string, value: unknown): boolean {
  const property = name.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase());
  if (NEVER_A_PROPERTY.test(name) || property in element.ownerDocument.defaultView!.HTMLElement.prototype)
    return false;
  const needsProperty = isObject(value) || typeof value === 'function';
  if (!needsProperty && !(property in element)) return false;
  return Reflect.set(element, property, value);
}

/** The attribute's text for a value, or null if the attribute is to be left out. */
function toAttribute(element: Element, name: string, value: unknown): string | null {
  if (value == null) return null;
  if (SPELLED_OUT.test(name)) return toText(value);
  const isBoolean =
    typeof value === 'boolean' ||
    name === 'readonly' ||
    typeof dom(element)[name as keyof Element] === 'boolean';
  if (!isBoolean) return toText(value);
  return value ? '' : null;
}

export function write(element: Element, name: string, given: unknown): void {
  const isComponent = !!isCE(dom(element));
  // A component gets plain data, and gets it again when anything inside has changed.
  let value: unknown = isComponent ? unwrap(given) : resolve(given, () => dom(element).getAttribute(name));
  const unsafe = value != null && isUnsafe(element, name, value);
  if (unsafe) value = null;
  const isProperty = isComponent && writeProperty(element, name, value);
  if (!isProperty) writeAttribute(element, name, toAttribute(element, name, value));
  if (unsafe) throw new Error(`Left out ${name}, ${UNSAFE}`);
}

/** Any directive that is not otherwise known sets the attribute of its name. */
export const attribute =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    const name = svgSpelling(element, directive.name) ?? directive.name;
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
        write(element, svgSpelling(element, key) ?? dashcase(key), values[key]);
    });
  };
