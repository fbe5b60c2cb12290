import { isRecord } from '../../protocol/json.ts';
import { dom } from '../dom.ts';
import type { Origin } from '../types.ts';
import { fieldsOf, groupOf, isCheckable, isField, nameOf, readField, type Field } from './fields.ts';

const withoutBrackets = (name: string): string => name.replace(/\[\]$/, '');

/** The forms that send their submit, which is what carries files. */
export const submitting = new WeakSet<Element>();

function refuseFile(name: string): never {
  throw new Error(`Only a submit can carry the file in "${name}". Use :sendsubmit.`);
}

function valueOf(field: Field): unknown {
  const group = groupOf(field).filter((peer) => !peer.matches(':disabled') || peer === field);
  if (field.type === 'radio') return group.find((peer) => peer.checked)?.value;
  if (!nameOf(field).endsWith('[]') && groupOf(field).length < 2) return readField(field);
  return group.flatMap((peer) => (isCheckable(peer) ? (peer.checked ? peer.value : []) : readField(peer)));
}

function formPayload(form: HTMLFormElement, event: Event): object {
  const data = new FormData(form, (event as SubmitEvent).submitter);
  const payload = new Map<string, unknown>();
  for (const name of new Set(data.keys())) {
    const values = data
      .getAll(name)
      .filter(
        (value) =>
          typeof value === 'string' ||
          (value.name && (event.type === 'submit' || (!submitting.has(form) && refuseFile(name)))),
      );
    if (values.length)
      payload.set(withoutBrackets(name), values.length > 1 || name.endsWith('[]') ? values : values[0]);
  }
  // FormData says nothing of a box that is not checked or a list with nothing chosen.
  const seen = new Set<string>(['']);
  for (const field of fieldsOf(form)) {
    const name = nameOf(field);
    const isChoice = field.type === 'select-multiple' || (isCheckable(field) && field.type !== 'radio');
    if (!isChoice || seen.has(name) || field.matches(':disabled')) continue;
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

const isEdit = (event: Event): boolean =>
  /^(input|change)$/.test(event.type) && detailOf(event) === undefined;

/** The field that an event is about. On a wrapper such as a <fieldset>, that is the event's target. */
const fieldOf = ({ event, element }: Origin): Field =>
  (isEdit(event) && !nameOf(element as Field) ? event.target : element) as Field;

/** The fields whose edits an event carries. */
export function fieldsSent(origin: Origin): Field[] {
  const form = formOf(origin);
  // A click on a box inside a row that sends is that box's edit.
  const target = origin.event.target as Field;
  const field = /^(checkbox|radio)$/.test(target?.type) ? target : fieldOf(origin);
  return form ? fieldsOf(form) : isField(field) ? groupOf(field) : [];
}

/** What a DOM event sends. docs/templates.md has the table. */
export function payloadOf(origin: Origin): object {
  const { event, element } = origin;
  const form = formOf(origin);
  if (form) return formPayload(form, event);
  if (isEdit(event)) {
    const field = fieldOf(origin);
    const name = nameOf(field);
    if (field.type === 'file') refuseFile(name);
    if (!name) throw new Error('Give the field a name.');
    return { [withoutBrackets(name)]: valueOf(field) };
  }
  const detail = detailOf(event);
  return { ...dom(element as HTMLElement).dataset, ...(isRecord(detail) ? detail : { detail }) };
}
