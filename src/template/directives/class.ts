import { clsx } from 'sprae/core';
import { dom } from '../dom.ts';
import { watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';
import { writeAttribute } from './attribute.ts';
import { resolve } from './text.ts';

const words = (text: string | null): string[] => text?.match(/\S+/g) ?? [];

/** `:class`. It takes away only what it added, so the markup's classes and those of scripts stay. */
export const classes =
  (directive: Directive): Binder<Element> =>
  (element, context) => {
    let added: string[] = [];
    watch(element, directive, context, (value) => {
      const present = dom(element).getAttribute('class');
      const others = words(present).filter((name) => !added.includes(name));
      const wanted = words(clsx(resolve(value, () => present ?? '') as string));
      added = wanted.filter((name) => !others.includes(name));
      writeAttribute(element, 'class', [...others, ...added].join(' ') || null);
    });
  };
