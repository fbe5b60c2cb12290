import { afterFlush } from '../../state/watcher.ts';
import { cancelAutofocus } from '../directives/autofocus.ts';
import { fieldsOf, isEditable, readField, resetField, writeField, type Field } from './fields.ts';

/** Call it before a prerendered copy gives way to the live one, which then gets what the visitor did to it. */
export function keepDrafts(element: Element): void {
  const controls = (): Field[] => [
    ...element.querySelectorAll<Field>('a,button,input,select,textarea,details,summary,[name]'),
  ];
  const active = element.ownerDocument.activeElement as Field;
  const { selectionStart: start, selectionEnd: end } = active ?? {};
  const oldControls = controls();
  const oldFields = fieldsOf(element);
  const shown = oldFields.map(readField);
  oldFields.forEach(resetField);
  // The browser has acted on it already, and the visitor may have moved on since.
  if (element.querySelector('[autofocus]')) cancelAutofocus();
  afterFlush(() => {
    fieldsOf(element).forEach((field, index) => {
      const old = oldFields[index];
      if (!old || old.name !== field.name) return;
      // Editable content has no default to go back to, so the live copy tells what it began as.
      const initial = readField(isEditable(field) ? field : old);
      if (String(shown[index]) === String(initial)) return;
      writeField(field, shown[index]);
      // Unchecking a radio button is no edit of its own.
      if (field.type !== 'radio' || field.checked)
        for (const type of ['input', 'change']) field.dispatchEvent(new Event(type, { bubbles: true }));
    });
    controls().forEach((control, index) => {
      if (oldControls[index]?.matches('details[open]')) control.toggleAttribute('open', true);
      if (oldControls[index] !== active) return;
      control.focus({ preventScroll: true });
      if (start != null) control.setSelectionRange?.(start, end);
    });
  });
}
