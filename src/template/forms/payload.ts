import { isRecord, jsonEqual } from '../../protocol/json.ts';
import { dom } from '../dom.ts';
import type { Origin } from '../types.ts';
import {
  fieldsOf,
  groupOf,
  isCheckable,
  isEditable,
  isField,
  isRadio,
  nameOf,
  readField,
  type Field,
} from './fields.ts';

const withoutBrackets = (name: string): string => name.replace(/\[\]$/, '');

/** The forms that send their submit, which is what carries files. */
export const submitting = new WeakSet<Element>();

function refuseFile(name: string): never {
  throw new Error(`Only a submit can carry the file in "${name}". Use :sendsubmit.`);
}

const LEAVING = '[data-leaving]';

const isSent = (field: Field): boolean =>
  !field.disabled && !field.matches(':disabled') && !field.closest(LEAVING);

/** What a field sends, together with the rest of its group. */
export function valueOf(field: Field): unknown {
  const group = groupOf(field);
  const sent = group.filter((peer) => isSent(peer) || peer === field);
  if (isRadio(field)) return sent.find((peer) => peer.checked)?.value;
  if (!nameOf(field).endsWith('[]') && group.length < 2) return readField(field);
  return sent.flatMap((peer) => {
    if (!isCheckable(peer)) return readField(peer);
    return peer.checked ? peer.value : [];
  });
}

/** FormData has no way to leave a field out but to find it disabled. */
function formDataOf(form: HTMLFormElement, event: Event): FormData {
  const leaving = dom(form).querySelectorAll(`:is(${LEAVING},${LEAVING} *):not([disabled])`);
  for (const element of leaving) element.toggleAttribute('disabled');
  const data = new FormData(form, (event as SubmitEvent).submitter);
  for (const element of leaving) element.toggleAttribute('disabled');
  return data;
}

function formPayload(form: HTMLFormElement, event: Event): object {
  const data = formDataOf(form, event);
  const payload = new Map<string, unknown>();
  for (const name of new Set(data.keys())) {
    const values = data.getAll(name).filter((value) => typeof value === 'string' || value.name);
    const hasFile = values.some((value) => typeof value !== 'string');
    if (hasFile && event.type !== 'submit') {
      if (!submitting.has(form)) refuseFile(name);
    } else if (values.length) {
      payload.set(withoutBrackets(name), values.length > 1 || name.endsWith('[]') ? values : values[0]);
    }
  }
  // FormData says nothing of a box that is not checked, a list with nothing chosen, or editable content.
  const seen = new Set<string>(['']);
  for (const field of fieldsOf(form)) {
    const name = nameOf(field);
    if (seen.has(name) || !isSent(field) || isRadio(field)) continue;
    if (!isCheckable(field) && !isEditable(field) && !Array.isArray(readField(field))) continue;
    seen.add(name);
    payload.set(withoutBrackets(name), valueOf(field));
  }
  return Object.fromEntries(payload);
}

/** The form that an event sends whole, if any. */
export function formOf({ event, element }: Origin): HTMLFormElement | undefined {
  const form = event.type === 'submit' ? (event.target as Element) : isEdit(event) ? element : undefined;
  return form instanceof HTMLFormElement ? form : undefined;
}

const detailOf = (event: Event): unknown =>
  (event instanceof CustomEvent ? event.detail : undefined) ?? undefined;

/** Whether an event is a named custom field's own word for an edit, such as `sl-change`, and says no more. */
const isCustomEdit = (event: Event): boolean =>
  /(^|-)(input|change)$/.test(event.type) &&
  jsonEqual(detailOf(event) ?? {}, {}) &&
  !!(event.target as Field).name &&
  readField(event.target as Field) !== undefined;

const isNativeEdit = (event: Event): boolean =>
  /^(input|change)$/.test(event.type) && detailOf(event) === undefined;

/** Whether an event tells of a field's edit. */
export const isEdit = (event: Event): boolean => isNativeEdit(event) || isCustomEdit(event);

/** The field that an event is about. On a wrapper such as a <fieldset>, that is the event's target. */
const fieldOf = ({ event, element }: Origin): Field =>
  (isEdit(event) && !nameOf(element as Field) ? event.target : element) as Field;

/** The fields whose edits an event carries. */
export function fieldsSent(origin: Origin): Field[] {
  const form = formOf(origin);
  // A click on a box inside a row that sends is that box's edit.
  const target = origin.event.target as Field;
  const field = /^(checkbox|radio)$/.test(target?.type) ? target : fieldOf(origin);
  if (form) return fieldsOf(form);
  return isField(field) ? groupOf(field) : [];
}

/** The `data-*` of the element with the directive, over those of the element inside it that the event came from. */
function datasetOf({ event, element }: Origin): DOMStringMap {
  const { dataset } = dom(element as HTMLElement);
  const target = event.target as HTMLElement;
  // A click on an icon inside a button that has its own data is about the button alone.
  const isDelegated = event instanceof CustomEvent || !Object.keys(dataset).length;
  const isInside = target instanceof Element && dom(element).contains(target);
  return { ...(isDelegated && isInside && dom(target).dataset), ...dataset };
}

/** What a DOM event sends. docs/templates.md has the table. */
export function payloadOf(origin: Origin): object {
  const { event } = origin;
  const form = formOf(origin);
  if (form) return formPayload(form, event);
  const dataset = datasetOf(origin);
  if (isEdit(event)) {
    const field = fieldOf(origin);
    const name = nameOf(field);
    if (field.type === 'file') refuseFile(name);
    if (!name) throw new Error('Give the field a name.');
    // A custom event also sends the `data-` attributes, but not the empty ones that mark a control's validity.
    const data = Object.entries(dataset).filter(([, value]) => value && !isNativeEdit(event));
    return Object.fromEntries([...data, [withoutBrackets(name), valueOf(field)]]);
  }
  const detail = detailOf(event);
  return { ...dataset, ...(isRecord(detail) ? detail : { detail }) };
}
