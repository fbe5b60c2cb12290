import type { Ownership } from './draft.ts';
import type { Field } from './fields.ts';

/** Hears the edits of a bound custom field that tells of them as `change`, or with its tag's prefix. */
export function claimCustomEdits(field: Field, { claim }: Ownership): void {
  const [prefix, rest] = field.localName.split('-');
  if (!rest) return;
  let firesInput = false;

  function onEdit({ type }: Event): void {
    const isInput = type.endsWith('input');
    firesInput ||= isInput;
    // Where a field fires input events, a change event only repeats them, perhaps after their answer.
    if (isInput || !firesInput) claim(field);
  }

  for (const type of ['input', 'change', `${prefix}-input`, `${prefix}-change`]) {
    field.addEventListener(type, onEdit, true);
  }
}
