import type { Ownership } from './draft.ts';
import type { Field } from './fields.ts';

/** Whether a value is the typed text, but for a number's spelling or space at its ends. */
function isEcho(typed: unknown, value: unknown): boolean {
  if (typeof typed !== 'string') return false;
  return typed.trim() === String(value).trim() || (value !== '' && Number(typed) === Number(value));
}

/** Keeps a bound field's writes from disturbing the visitor who is typing in it. */
export function protectTyping(field: Field, { drafts, bindings, readField }: Ownership): void {
  const binding = bindings.get(field)!;
  const { write } = binding;
  let isTyped = drafts.has(field);
  let { record } = binding;
  let shown = binding.bound?.value;

  binding.write = (value) => {
    const hasFocus = field.matches(':focus');
    const before = readField(field);
    // A draft that comes back is written here too, and is no bound value.
    if (!drafts.has(field)) shown = value;
    if (isTyped && hasFocus && record === binding.record && isEcho(before, value)) return;
    isTyped = false;
    write(value);
    // New content would leave the caret at the start.
    if (hasFocus && field.isContentEditable && readField(field) !== before) {
      getSelection()!.collapse(field, field.childNodes.length);
    }
  };
  field.addEventListener('input', () => {
    isTyped = true;
    record = binding.record;
  });
  field.addEventListener('blur', () => {
    isTyped = false;
    // An edit that was undone sends no change event, so no answer would ever end it.
    const isUndone = readField(field) === shown && !field.validity?.badInput;
    if (isUndone && !drafts.get(field)?.carrier) drafts.delete(field);
    binding.show();
  });
}
