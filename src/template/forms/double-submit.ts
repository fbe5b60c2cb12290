interface Submit {
  event: Event;
  payload: string;
  answered?: boolean;
}

const lastSubmits = new WeakMap<Element, Submit>();
let repeatedClick: Event | undefined;

/** A submit event does not tell that its click was the second of two, so clicks are noted as they pass. */
export function noteClick(event: Event): void {
  repeatedClick = (event as MouseEvent).detail > 1 ? event : undefined;
  if (repeatedClick) setTimeout(() => (repeatedClick = undefined));
}

/**
 * Returns nothing for a submit that only repeats the last: the same payload while that has no answer, or
 * the second half of a double click, by when a quick server may have cleared the form.
 */
export function admitSubmit(form: Element, sent: unknown, event: Event): Submit | undefined {
  const payload = JSON.stringify(sent, (_, value: unknown) =>
    value instanceof File ? [value.name, value.size] : value,
  );
  const last = lastSubmits.get(form);
  const isRepeat = last && (repeatedClick || (!last.answered && last.payload === payload));
  // One DOM event may well send several events.
  if (isRepeat && last.event !== event) return undefined;
  const submit = { event, payload };
  lastSubmits.set(form, submit);
  return submit;
}
