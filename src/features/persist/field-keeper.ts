import type { LiveError } from '../../client/live-error.ts';
import type { LiveState } from '../../client/live-state.ts';
import { dom } from '../../template/dom.ts';
import { announceDraft, DRAFT_EVENT } from '../../template/forms/draft-event.ts';
import type { Field } from '../../template/forms/fields.ts';
import { ROW_KEY } from '../../template/row-key.ts';
import { holdsSecret, isSecretField, leavesOf } from './secrets.ts';
import type { Page, SessionKeeper } from './session-keeper.ts';
import type { Drafts } from './storage.ts';

export type Host = HTMLElement & { liveState?: LiveState };

/** The bundle's own functions. This file would otherwise get copies, which know nothing of the page's fields. */
export interface PageTools {
  fieldsOf(container: Element): Field[];
  nameOf(field: Field): string;
  readField(field: Field): unknown;
  isDirty(field: Field): boolean;
  recordOf(field: Field): string | number | undefined;
  restoreDraft(field: Field, value: unknown): void;
  showFailure(error: LiveError): void;
}

/** Where the drafts are kept. */
export type DraftStore = Pick<SessionKeeper, 'drafts' | 'isVerified' | 'pages' | 'save'>;

/** After any of these, a field may have got or lost a draft. */
const EDIT_EVENTS = ['input', 'change', 'sl-input', 'sl-change', 'reset', 'close', 'focusout'];

const formAround = (field: Field): HTMLFormElement | null => field.closest('form');

/** Keeps the drafts in one element's fields in its session, and puts stored ones back. */
export class FieldKeeper implements Page {
  /** The fields that have a draft, each with its key. */
  readonly #edited = new Map<Field, string>();
  readonly #secretFields = new Set<Field>();
  #session: DraftStore | undefined;

  constructor(
    private readonly element: Host,
    private readonly tools: PageTools,
    private readonly findSession: () => DraftStore | undefined,
    signal: AbortSignal,
  ) {
    const update = (): void => {
      this.update();
      this.#session?.save();
    };
    const onEdit = ({ target }: Event): void => {
      this.#noteEdit(target as Element);
      // Again when the field's own listeners have run. A draft must be stored even if the tab then crashes.
      setTimeout(() => {
        this.#noteEdit(target as Element);
        update();
      });
    };
    for (const type of EDIT_EVENTS) element.addEventListener(type, onEdit, { signal, capture: true });
    element.addEventListener('click', (event) => this.#discardOnReset(event), { signal, capture: true });
    element.addEventListener(DRAFT_EVENT, onEdit, { signal, capture: true });
    element.addEventListener('livestate-status', () => this.#join(), { signal });
    element.addEventListener('livestate-reset', () => this.#edited.clear(), { signal });
    // A draft's field may appear much later, as when the visitor opens a reply form.
    const observer = new MutationObserver(update);
    observer.observe(element, { childList: true, subtree: true });
    signal.addEventListener('abort', () => {
      observer.disconnect();
      this.#session?.pages.delete(this);
    });
    for (const field of tools.fieldsOf(element)) this.#noteEdit(field);
    update();
  }

  #join(): void {
    const session = this.findSession();
    if (session === this.#session) return;
    this.#session?.pages.delete(this);
    session?.pages.add(this);
    this.#session = session;
  }

  #noteEdit(target: Element): void {
    const { tools } = this;
    // A tick changes its whole group, and the event of a custom control may come from one of its options.
    const around = dom(target).closest('form') ?? dom(target).parentElement?.parentElement ?? target;
    for (const field of tools.fieldsOf(around)) {
      if (field.closest('live-template') !== this.element) continue;
      if (isSecretField(field)) this.#secretFields.add(field);
      else if (tools.isDirty(field) && !this.#edited.has(field)) this.#edited.set(field, this.#keyOf(field));
    }
  }

  #rowAround(inner: Element): Element | undefined {
    for (let node = dom(inner).parentElement; node && node !== this.element; node = dom(node).parentElement)
      if (ROW_KEY in node) return node;
    return undefined;
  }

  /** Names a field in a way that holds after a reload: by its rows, its record, its form and its own name. */
  #keyOf(field: Field): string {
    const { element, tools } = this;
    const rows: unknown[] = [];
    const scope = this.#rowAround(field);
    for (let node: Element | null = field; node && node !== element; node = dom(node).parentElement) {
      if (!(ROW_KEY in node)) continue;
      rows.push(node[ROW_KEY] ?? [...dom(dom(node).parentElement!).children].indexOf(node));
    }
    const form = formAround(field);
    const peers = tools.fieldsOf(scope && !(form && dom(scope).contains(form)) ? scope : (form ?? element));
    const name = tools.nameOf(field) || field.id;
    const namesakes = peers.filter((peer) => (tools.nameOf(peer) || peer.id) === name);
    // A form without an id is known by its place among those that have such a field.
    const hasNamesake = (other: Element): boolean =>
      tools.fieldsOf(other).some((peer) => tools.nameOf(peer) === name);
    const rivals = form ? [...dom(scope ?? element).querySelectorAll('form')].filter(hasNamesake) : [];
    const formName =
      form &&
      (dom(form).getAttribute('id') ??
        rivals.filter((rival) => this.#rowAround(rival) === scope).indexOf(form));
    const place = /^(radio|checkbox)$/.test(field.type) ? field.value : namesakes.indexOf(field);
    return JSON.stringify([element.id, rows, tools.recordOf(field), formName, name, place]);
  }

  update(): void {
    this.#join();
    const session = this.#session;
    if (!session) return;
    for (const [field, key] of this.#edited) this.#store(session.drafts, field, key);
    if (!session.isVerified) return;
    const shown = new Set(this.#edited.values());
    if (Object.keys(session.drafts).some((key) => !shown.has(key))) this.#putBack(session.drafts);
  }

  #store(drafts: Drafts, field: Field, key: string): void {
    const { tools } = this;
    const [, , record] = JSON.parse(key) as unknown[];
    const isElsewhere = !field.isConnected || (tools.recordOf(field) ?? null) !== record;
    const value = tools.readField(field);
    if (!isElsewhere && tools.isDirty(field) && !isSecretField(field) && !holdsSecret(value, [])) {
      drafts[key] = value;
      return;
    }
    this.#edited.delete(field);
    // A record's draft waits for the next field that shows the record. Any other goes with its field.
    if (!isElsewhere || record === null) delete drafts[key];
  }

  #putBack(drafts: Drafts): void {
    const { tools } = this;
    const names = new Set(Object.keys(drafts).map((key) => (JSON.parse(key) as unknown[]).at(-2)));
    for (const field of tools.fieldsOf(this.element)) {
      if (this.#edited.has(field) || !names.has(tools.nameOf(field) || field.id) || isSecretField(field))
        continue;
      const key = this.#keyOf(field);
      if (!Object.hasOwn(drafts, key) || field.closest('live-template') !== this.element) continue;
      if (!tools.isDirty(field)) tools.restoreDraft(field, drafts[key]);
      this.#edited.set(field, key);
      announceDraft(field);
    }
  }

  /** A reset button that also closes its form takes the fields away before the browser can reset them. */
  #discardOnReset({ target }: Event): void {
    const form = dom(target as Element).closest<HTMLButtonElement>('[type=reset]')?.form;
    for (const [field, key] of form ? this.#edited : []) {
      if (formAround(field) !== form) continue;
      this.#edited.delete(field);
      delete this.#session?.drafts[key];
    }
  }

  draftsIn(payload: unknown): Drafts {
    const leaves = leavesOf(payload);
    const edited = [...this.#edited].map(([field, key]) => ({
      field,
      key,
      value: this.tools.readField(field),
    }));
    const sent = edited.filter(({ value }) => leavesOf(value).some((leaf) => leaves.includes(leaf)));
    // A payload of several values is a whole form, also the fields whose text was turned into a number.
    const forms = leaves.length > 1 ? sent.flatMap(({ field }) => formAround(field) ?? []) : [];
    const carried = edited.filter((edit) => sent.includes(edit) || forms.includes(formAround(edit.field)!));
    return Object.fromEntries(
      carried.filter(({ value }) => !holdsSecret(value, [])).map(({ key, value }) => [key, value]),
    );
  }

  secrets(): string[] {
    for (const field of this.#secretFields) if (!field.isConnected) this.#secretFields.delete(field);
    return [...this.#secretFields].map((field) => String(this.tools.readField(field))).filter(Boolean);
  }

  showFailure(error: LiveError): void {
    this.tools.showFailure(error);
  }
}
