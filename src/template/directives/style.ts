import { dashcase } from 'sprae/core';
import { isObject } from '../../protocol/json.ts';
import { dom } from '../dom.ts';
import { watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve, toText } from './text.ts';

/** `:style`. Unlike sprae's, it drops a property that the value no longer has. */
export const style =
  (directive: Directive): Binder<HTMLElement> =>
  (element, context) => {
    const target = dom(element);
    const fixed = target.getAttribute('style') ?? '';
    let shown = '""';
    watch(element, directive, context, (given) => {
      const value = resolve(given, () => target.style) ?? '';
      const next = JSON.stringify(value);
      if (next === shown) return;
      shown = next;
      target.style.cssText = `${fixed};${isObject(value) ? '' : toText(value)}`;
      // Set one by one, a value cannot end its declaration and begin another.
      for (const [name, setting] of isObject(value) ? Object.entries(value) : []) {
        target.style.setProperty(name.startsWith('--') ? name : dashcase(name), toText(setting));
      }
      if (!target.getAttribute('style')) target.removeAttribute('style');
    });
  };
