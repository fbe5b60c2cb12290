import { idOf, jsonEqual } from '../../protocol/json.ts';
import type { Read } from '../../state/watcher.ts';
import type { Bound, Draft, Ownership } from './draft.ts';
import { announceDraft } from './draft-event.ts';
import type { Field } from './fields.ts';

/** Where a bound value comes from: `contact.address.city` is the path `address.city` of that contact. */
interface Source {
  id?: string | number;
  path?: string;
}

/**
 * Follows an expression's reads from the first record that it looks into. An inner record takes the place of
 * an outer one, and so does each row that a `find` tries. To read an `id` is only to refer to a record.
 */
function sourceOf(reads: Read[]): Source {
  let source: Source = {};
  let reached: unknown;
  let isSearch = false;
  for (const [owner, key] of reads) {
    const id = idOf(owner);
    isSearch ||= key === 'find';
    if (id !== undefined && key !== 'id' && (!source.path || owner === reached || isSearch)) {
      source = { id, path: key };
    } else if (owner === reached) source.path += `.${key}`;
    else continue;
    reached = owner[key];
  }
  return source;
}

type Shown = Source & Bound;

interface Aside {
  shown: Shown;
  hadFocus: boolean;
}

/** Tables may share ids, so it also takes the same expression, or the same value, to tell the same record. */
const isSameSource = (a: Shown, b: Shown): boolean =>
  a.id === b.id &&
  a.path === b.path &&
  (a.expression === b.expression || (!!a.value && jsonEqual(a.value, b.value)));

const isResetClick = (event: Event | undefined, field: Field): boolean =>
  event?.type === 'click' &&
  (event.target as Element).closest?.<HTMLButtonElement>('[type=reset]')?.form === field.closest('form');

/** Keeps each draft with its record, in whichever of one visitor's fields shows that record. */
export class Records {
  readonly #ownership: Ownership;
  readonly #shown = new WeakMap<Field, Shown>();
  readonly #aside = new Map<Draft, Aside>();
  /** The fields that have begun to show a record in this task. */
  readonly #arrivals = new Set<Field>();

  constructor(ownership: Ownership) {
    this.#ownership = ownership;
  }

  get hasDraftAside(): boolean {
    return [...this.#aside.keys()].some(({ hasEnded, value }) => !hasEnded && value !== '');
  }

  follow(field: Field, bound?: Bound): void {
    const before = this.#shown.get(field);
    if (!bound) {
      this.#arrivals.delete(field);
      if (before?.path) this.#putAside(field, before);
      return;
    }
    const { bindings, drafts } = this.#ownership;
    const binding = bindings.get(field)!;
    const shown = { ...bound, ...sourceOf(bound.reads) };
    // The boxes of a group share a source, and each has a draft of its own.
    if (shown.path && typeof bound.value === 'boolean') shown.path += `=${field.value}`;
    this.#shown.set(field, shown);
    binding.record = shown.id;
    if (before && before.id === shown.id) return;
    // A new record that gets its id from the event that saved it is still the same record.
    if (before && (before.path || !drafts.get(field)?.carrier)) {
      binding.isComposing = false;
      this.#putAside(field, before);
      binding.show();
    }
    if (before) queueMicrotask(() => announceDraft(field));
    if (!before && !shown.path) return;
    // A row that moves to another list may get its new field before it loses the old one.
    if (!this.#arrivals.size) queueMicrotask(() => this.#takeBack());
    this.#arrivals.add(field);
  }

  #putAside(field: Field, shown: Shown): void {
    const { drafts, readField } = this.#ownership;
    const draft = drafts.get(field);
    if (!draft) return;
    drafts.delete(field);
    // A reset button that also closes its form takes the form away before the browser can reset it.
    if (isResetClick(window.event, field)) return;
    draft.field = undefined;
    // A select's options may be the next record's by now, so it keeps the value of its last edit.
    if (field.localName !== 'select') draft.value = readField(field);
    this.#aside.set(draft, { shown, hadFocus: field.matches(':focus') });
    // Closing a dialog throws its drafts away, but the event comes after the patch that took the record.
    const dialog = field.closest('dialog');
    const discard = (): void => {
      if (!this.#shown.get(field)!.path) draft.hasEnded = !draft.field;
    };
    dialog?.addEventListener('close', discard, { once: true });
  }

  #takeBack(): void {
    const { drafts, bindings, claim } = this.#ownership;
    const arrivals = [...this.#arrivals];
    const filled = new Set<Field>();
    this.#arrivals.clear();
    for (const [draft, aside] of this.#aside) {
      const { shown, hadFocus } = aside;
      const field = arrivals.find((next) => !filled.has(next) && isSameSource(shown, this.#shown.get(next)!));
      // The focus follows a move, and not a record that comes back later.
      aside.hadFocus = false;
      if (field || draft.hasEnded) this.#aside.delete(draft);
      // A field that has a draft already, as from `persist`, keeps that one.
      if (!field || draft.hasEnded || drafts.has(field)) continue;
      filled.add(field);
      drafts.set(field, draft);
      bindings.get(field)!.write(draft.value);
      claim(field);
      announceDraft(field);
      if (hadFocus && document.activeElement === document.body) field.focus({ preventScroll: true });
    }
  }
}
