import type { LiveError } from '../../client/live-error.ts';
import { jsonEqual } from '../../protocol/json.ts';
import type { FieldErrors } from '../../protocol/wire.ts';
import { dom } from '../../template/dom.ts';
import type { Ownership } from '../../template/forms/draft.ts';
import { DRAFT_EVENT } from '../../template/forms/draft-event.ts';
import { fieldsOf, formOfField, nameOf, readField, type Field } from '../../template/forms/fields.ts';
import { closeDialog } from './dialog.ts';
import { FormErrors, inAnySpelling } from './errors.ts';
import { pathOf } from './names.ts';

/** What a template sees as `$form`. */
export interface FormStatus {
  errors: FieldErrors;
  pending: boolean;
  dirty: boolean;
}

/** A DOM event, and the element whose directive sent it. */
interface Origin {
  event: Event;
  element: Element;
  modifiers: string[];
}

type Show = (status: FormStatus) => void;

const HEARD = ['input', 'sl-input', 'change', 'focusout', 'reset', 'close', 'livestate-change', DRAFT_EVENT];

const trackers = new WeakMap<Element, FormTracker>();

/** Follows one form's edits and answers, and keeps its `$form` and `aria-invalid` true to them. */
class FormTracker {
  readonly #form: HTMLFormElement;
  readonly #show: Show;
  readonly #ownership: Ownership;
  readonly #stopped = new AbortController();
  readonly #observer = new MutationObserver(() => this.#update());
  #errors = new FormErrors();
  #invalid = new Set<Element>();
  /** The edits that were sent only to be checked. An accepted check ends a draft, but saves nothing. */
  #unsaved = new WeakMap<Field, unknown>();
  /** The record that each field showed at the last update. */
  readonly #records = new WeakMap<Field, unknown>();
  /** Each field's name at the last update. */
  #names = new Map<Field, string>();
  #submits = 0;
  #shown: FormStatus = { errors: {}, pending: false, dirty: false };

  constructor(form: HTMLFormElement, show: Show, ownership: Ownership) {
    this.#form = form;
    this.#show = show;
    this.#ownership = ownership;

    // On the root, since a field may name its form from outside, and a dialog lies around its form.
    const root = dom(form).isConnected ? dom(form).getRootNode() : document;
    const options = { capture: true, signal: this.#stopped.signal };
    for (const type of HEARD) root.addEventListener(type, (event) => this.#hear(event), options);
    this.#observer.observe(form, { subtree: true, childList: true, attributeFilter: ['name'] });
    this.#update();
  }

  stop(): void {
    this.#stopped.abort();
    this.#observer.disconnect();
  }

  #hear(event: Event): void {
    const form = this.#form;
    const target = event.target as Field;
    const isAround = target instanceof Node && dom(target).contains(form);
    if (!isAround && target.form !== form && !dom(form).contains(target)) return;
    if (event.type === 'focusout') this.#errors.leave(nameOf(target));
    const discards = isAround && (event.type === 'reset' || event.type === 'close');
    // The fields have yet to hear of the event, and a reset to take place.
    setTimeout(() => {
      if (discards && !event.defaultPrevented) this.#startAfresh();
      this.#update();
      // The view ends the drafts in a timer of its own, which was set after this one.
      if (discards) setTimeout(() => this.#update());
    });
  }

  async follow(
    { event, element, modifiers }: Origin,
    fields: Field[],
    answer: Promise<unknown>,
  ): Promise<void> {
    const isSubmit = event.type === 'submit';
    const isWhole = isSubmit || (element === this.#form && /input|change/.test(event.type));
    const names = isWhole ? undefined : fields.map(nameOf);
    const errors = this.#errors;
    if (isSubmit) this.#submits++;
    else if (this.#hasSubmitButton()) {
      for (const field of fields.filter(this.#isDirty)) this.#unsaved.set(field, readField(field));
      if (modifiers.includes('typed')) this.#keepUnsavedDrafts(fields, answer);
    }
    this.#update();

    const failure = await answer.then(
      () => undefined,
      (error: LiveError) => error,
    );
    // An outage or a crash says nothing about the fields.
    if (!failure || failure.code === 'rejected') errors.replace(failure?.errors ?? {}, names);
    if (isSubmit) {
      this.#submits--;
      errors.isSubmitted = true;
      // A form that was discarded meanwhile may be open again for something else.
      if (!failure && errors === this.#errors) {
        this.#startAfresh();
        closeDialog(this.#form, event as SubmitEvent);
      }
    }
    this.#update();
  }

  #startAfresh(): void {
    this.#errors = new FormErrors();
    this.#unsaved = new WeakMap();
  }

  /** A form without a submit button saves as the visitor types. */
  #hasSubmitButton(): boolean {
    const form = dom(this.#form);
    const controls = [...form.elements, ...form.querySelectorAll('[type=submit]')] as Field[];
    return controls.some(({ type }) => type === 'submit');
  }

  /** A check that passes and leaves the bound value as it was must not put that value back over what was typed. */
  #keepUnsavedDrafts(fields: Field[], answer: Promise<unknown>): void {
    const { drafts, bindings } = this.#ownership;
    for (const field of fields) {
      const draft = drafts.get(field);
      const binding = bindings.get(field);
      if (!draft || !binding) continue;
      // An answer ends only the drafts that its event was the last to carry, so this takes the decision over.
      const carrier = (draft.carrier = {});
      const [sent, before] = [readField(field), binding.bound?.value];
      const showIfChanged = (): void => {
        if (draft.carrier !== carrier || draft.field !== field || binding.isComposing) return;
        if (jsonEqual(binding.bound?.value, before) || !jsonEqual(readField(field), sent)) return;
        drafts.delete(field);
        binding.show();
      };
      answer.then(showIfChanged, () => undefined);
    }
  }

  readonly #isDirty = (field: Field): boolean => this.#ownership.drafts.has(field);

  #isEdited(field: Field): boolean {
    if (this.#isDirty(field)) return true;
    return this.#unsaved.has(field) && jsonEqual(this.#unsaved.get(field), readField(field));
  }

  #update(): void {
    if (this.#stopped.signal.aborted) return;
    const files = [...dom(this.#form).querySelectorAll<Field>('input[type=file]')];
    const fields = fieldsOf(this.#form);
    const named = [...fields, ...files].filter(nameOf);
    this.#followRenames(named);
    this.#followRecords(fields);
    const errors = this.#errors.visible(named.map(nameOf));
    const paths = new Set(Object.keys(errors).map(pathOf));
    this.#markInvalid(new Set(named.filter((field) => paths.has(pathOf(nameOf(field))))));

    const dirty = fields.some((field) => this.#isEdited(field)) || files.some((input) => input.value);
    const status = { errors, pending: this.#submits > 0, dirty };
    if (jsonEqual(status, this.#shown)) return;
    this.#shown = status;
    this.#show({ ...status, errors: inAnySpelling(errors) });
  }

  /** One record's errors say nothing of the next. */
  #followRecords(fields: Field[]): void {
    for (const field of fields) {
      const record = this.#ownership.bindings.get(field)?.record;
      if (this.#records.has(field) && this.#records.get(field) !== record) this.#startAfresh();
      this.#records.set(field, record);
    }
  }

  #followRenames(fields: Field[]): void {
    const before = this.#names;
    this.#names = new Map(fields.map((field) => [field, nameOf(field)]));
    const renamed = [...this.#names].filter(([field, name]) => (before.get(field) ?? name) !== name);
    if (renamed.length) this.#errors.rename(renamed.map(([field, name]) => [before.get(field)!, name]));
  }

  #markInvalid(invalid: Set<Element>): void {
    for (const field of this.#invalid) if (!invalid.has(field)) field.removeAttribute('aria-invalid');
    for (const field of invalid) if (!this.#invalid.has(field)) field.setAttribute('aria-invalid', 'true');
    this.#invalid = invalid;
  }
}

/** `ownership` is passed in because only the main file's copy knows the drafts. */
export function trackForm(form: HTMLFormElement, show: Show, ownership: Ownership): { stop(): void } {
  const tracker = new FormTracker(form, show, ownership);
  trackers.set(form, tracker);
  return tracker;
}

/** Tells the form that an event came from, if any, which fields it carries and how it ends. */
export function noteSend(origin: Origin, fields: Field[], answer: Promise<unknown>): void {
  const source = (origin.event.type === 'submit' ? origin.event.target : origin.element) as Field;
  const form = source instanceof HTMLFormElement ? source : formOfField(source);
  if (form) void trackers.get(form)?.follow(origin, fields, answer);
}
