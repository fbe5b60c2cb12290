/** Dispatched on a field whose draft or record has changed without an edit, so that its form's `$form` follows. */
export const DRAFT_EVENT = 'live-template-draft';

export const announceDraft = (field: Element): void => void field.dispatchEvent(new Event(DRAFT_EVENT));
