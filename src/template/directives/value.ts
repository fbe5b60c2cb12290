import { isCE } from 'sprae/core';
import { isCheckable, isField } from '../forms/fields.ts';
import { bindField } from '../forms/ownership.ts';
import { unwrap } from '../../state/mirror.ts';
import { dom } from '../dom.ts';
import { watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';
import { attribute } from './attribute.ts';
import { toText } from './text.ts';

type Input = HTMLInputElement;

function toFieldValue(field: Input, given: unknown): unknown {
  const value = unwrap(given);
  if (isCE(field)) return value ?? '';
  const texts = [value ?? []].flat().map(toText);
  if (field.type === 'select-multiple') return texts;
  if (field.type === 'checkbox' && !Array.isArray(value)) return !!value;
  return isCheckable(field) ? texts.includes(field.value) : toText(value);
}

/** `:value`. As in sprae it checks a checkbox or radio button, unless `:checked` is there to do that. */
export const value =
  (directive: Directive, siblings: Directive[]): Binder<Input> =>
  (field, context) => {
    if (!isField(field) || siblings.some(({ name }) => name === 'checked'))
      return attribute(directive)(field, context);
    const show = bindField(field, context);
    watch(field, directive, context, (given) => show(toFieldValue(field, given)));
  };

export const checked =
  (directive: Directive): Binder<Input> =>
  (field, context) => {
    if (dom(field).localName === 'form') return attribute(directive)(field, context);
    const show = bindField(field, context, true);
    watch(field, directive, context, (given) => show(!!given));
  };
