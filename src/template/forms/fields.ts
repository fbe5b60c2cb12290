import { isCE } from 'sprae/core';
import { dom } from '../dom.ts';

/** An input, a textarea, a select, a `contenteditable` element, or a custom element that acts as a field. */
export type Field = HTMLInputElement & { formResetCallback?(): void; getForm?(): HTMLFormElement | null };

/** The `contenteditable` elements whose value is markup, each with the function that shows markup safely. */
export const markupWriters = new WeakMap<Element, (markup: string) => void>();

/** The elements that a `:contenteditable` may make editable at any time. */
export const editables = new WeakSet<Element>();

export const isEditable = (element: Element): boolean =>
  editables.has(element) || (dom(element).getAttribute('contenteditable') ?? 'false') !== 'false';

export const isField = (element: Element): boolean =>
  !!isCE(dom(element)) ||
  isEditable(element) ||
  (/^(input|textarea|select)$/.test(dom(element).localName) &&
    !/^(submit|button|reset|image|file)$/.test((element as Field).type));

export const isCheckable = (field: Field): boolean =>
  isCE(field) ? typeof field.checked === 'boolean' : field.type === 'checkbox' || field.type === 'radio';

/** Few custom radio buttons have a `type`, so their tag has to tell. */
export const isRadio = (field: Field): boolean => /radio$/.test(field.type ?? field.localName);

export const optionsOf = (field: Field): HTMLOptionElement[] | undefined =>
  field.localName === 'select' ? [...(field as unknown as HTMLSelectElement).options] : undefined;

/** Whether the visitor picks the value, as opposed to typing it. */
export const isChoice = (field: Field): boolean =>
  isCheckable(field) || /(select|radio-group)$/.test(field.localName);

/** The form that a field belongs to. A custom field's own `form` may be missing, or be an id. */
export function formOfField(field: Field): HTMLFormElement | null {
  if (field.form && typeof field.form === 'object') return field.form;
  return field.getForm?.() ?? field.closest('form');
}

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
  const form = formOfField(field);
  const mayHavePeers =
    name.endsWith('[]') ||
    isRadio(field) ||
    (isCheckable(field) && (!!isCE(field) || field.hasAttribute('value')));
  const container = name && mayHavePeers && (form ?? field.closest('live-template'));
  if (!container) return [field];
  return fieldsOf(container).filter(
    (peer) => nameOf(peer) === name && peer.type === field.type && formOfField(peer) === form,
  );
}

/** What the visitor sees in the field. */
export function readField(field: Field): unknown {
  if (markupWriters.has(field)) return field.innerHTML;
  // While editing, browsers pad the text with no-break spaces and a last line break.
  if (isEditable(field)) return field.innerText.replaceAll('\xa0', ' ').replace(/\n$/, '');
  if (isCheckable(field)) return field.checked;
  if (field.type !== 'select-multiple') return field.value;
  return optionsOf(field)!.flatMap((option) => (option.selected ? option.value : []));
}

function writeEditable(field: Field, value: string): void {
  if (readField(field) === value) return;
  if (markupWriters.has(field)) return markupWriters.get(field)!(value);
  // Only `innerText` keeps line breaks, and the DOM that prerenders cannot set it.
  field[field.isContentEditable ? 'innerText' : 'textContent'] = value;
}

export function writeField(field: Field, value: unknown, checkable = isCheckable(field)): void {
  if (checkable) field.checked = value as boolean;
  else if (isEditable(field)) writeEditable(field, value as string);
  else if (field.type === 'select-multiple') {
    for (const option of optionsOf(field)!) option.selected = (value as string[]).includes(option.value);
  } else {
    // Half a date or number is on screen while the value is the empty text. WebKit clears it only if the value changes.
    if (!field.value && field.validity?.badInput) field.valueAsNumber = 0;
    if (field.value === value && !optionsOf(field)) return;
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
  if (field.formResetCallback) field.formResetCallback();
  else if (isEditable(field)) writeField(field, '');
  else if (isCheckable(field)) field.checked = !!field.defaultChecked;
  else if ('defaultValue' in field) field.value = field.defaultValue;
}
