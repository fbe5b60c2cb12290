import { isCE } from 'sprae/core';
import { isCheckable, isField, isRadio, nameOf } from '../forms/fields.ts';
import { bindField } from '../forms/ownership.ts';
import { unwrap } from '../../state/mirror.ts';
import { dom } from '../dom.ts';
import type { Binder, Directive } from '../types.ts';
import { attribute } from './attribute.ts';
import { toText } from './text.ts';

type Input = HTMLInputElement;

function toFieldValue(field: Input, given: unknown): unknown {
  const value = unwrap(given);
  if (isCE(field) && !isCheckable(field)) return value ?? '';
  const texts = [value ?? []].flat().map(toText);
  if (field.type === 'select-multiple') return texts;
  if (isCheckable(field) && !isRadio(field) && !Array.isArray(value)) return !!value;
  return isCheckable(field) ? texts.includes(field.value) : toText(value);
}

/** A radio button, or a box of a list, is of no use without a value of its own. */
const lacksValue = (field: Input): boolean =>
  !field.hasAttribute('value') && (isRadio(field) || (isCheckable(field) && nameOf(field).endsWith('[]')));

/** `:value`. As in sprae it checks a checkbox or radio button, unless `:checked` is there to do that. */
export const value =
  (directive: Directive, siblings: Directive[]): Binder<Input> =>
  (field, context) => {
    if (!isField(field) || lacksValue(field) || siblings.some(({ name }) => name === 'checked'))
      return attribute(directive)(field, context);
    bindField(field, directive, context, (given) => toFieldValue(field, given));
  };

export const checked =
  (directive: Directive): Binder<Input> =>
  (field, context) => {
    if (dom(field).localName === 'form') return attribute(directive)(field, context);
    bindField(field, directive, context, Boolean, true);
  };
