import { isCE } from 'sprae/core';
import { dom } from '../dom.ts';

/** An input, a textarea, a select, or a custom element that acts as one. */
export type Field = HTMLInputElement;

export const isField = (element: Element): boolean =>
  !!isCE(dom(element)) ||
  (/^(input|textarea|select)$/.test(dom(element).localName) &&
    !/^(submit|button|reset|image|file)$/.test((element as Field).type));

export const isCheckable = (field: Field): boolean =>
  isCE(field) ? typeof field.checked === 'boolean' : field.type === 'checkbox' || field.type === 'radio';

export const optionsOf = (field: Field): HTMLOptionElement[] | undefined =>
  field.localName === 'select' ? [...(field as unknown as HTMLSelectElement).options] : undefined;

/** The fields inside an element, and those that name it as their form. */
export function fieldsOf(container: Element): Field[] {
  const parent = dom(container as HTMLFormElement);
  const owned = parent.localName === 'form' ? (parent.elements as Iterable<unknown> as Field[]) : [];
  return [...new Set([...parent.querySelectorAll<Field>('*'), ...owned])].filter(isField);
}

export const nameOf = (field: Field): string => dom(field).getAttribute('name') ?? dom(field).name ?? '';

/** The fields that make up one value with this one: radio buttons, a checkbox group, or a name with `[]`. */
export function groupOf(field: Field): Field[] {
  const name = nameOf(field);
  const mayHavePeers =
    name.endsWith('[]') ||
    field.type === 'radio' ||
    (field.type === 'checkbox' && field.hasAttribute('value'));
  const container = name && mayHavePeers && (field.form ?? field.closest('live-template'));
  if (!container) return [field];
  return fieldsOf(container).filter(
    (peer) => nameOf(peer) === name && peer.type === field.type && peer.form === field.form,
  );
}

/** What the visitor sees in the field. */
export function readField(field: Field): unknown {
  if (isCheckable(field)) return field.checked;
  if (field.type !== 'select-multiple') return field.value;
  return optionsOf(field)!.flatMap((option) => (option.selected ? option.value : []));
}

export function writeField(field: Field, value: unknown, checkable = isCheckable(field)): void {
  if (checkable) field.checked = value as boolean;
  else if (field.type === 'select-multiple') {
    for (const option of optionsOf(field)!) option.selected = (value as string[]).includes(option.value);
  } else if (field.value !== value || optionsOf(field)) {
    // A caret at the end stays at the end, and any other stays where it is.
    const { selectionStart: start, selectionEnd: end, value: before } = field;
    field.value = value as string;
    if (start != null && start < before.length && field.matches(':focus'))
      field.setSelectionRange(start, end);
  }
}

/** What a form's reset would do, for one field. */
export function resetField(field: Field): void {
  for (const option of optionsOf(field) ?? []) option.selected = option.defaultSelected;
  if (isCheckable(field)) field.checked = !!field.defaultChecked;
  else if ('defaultValue' in field) field.value = field.defaultValue;
}
