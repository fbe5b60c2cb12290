import { afterFlush } from '../../state/watcher.ts';
import { fieldsOf, readField, resetField, writeField } from './fields.ts';

/** Call it before a prerendered copy gives way to the live one, which then gets its focus and what was typed in it. */
export function keepDrafts(element: Element): void {
  const focusable = (): HTMLElement[] => [
    ...element.querySelectorAll<HTMLElement>('a,button,input,select,textarea'),
  ];
  const focused = focusable().indexOf(element.ownerDocument.activeElement as HTMLElement);
  const before = fieldsOf(element);
  const shown = before.map(readField);
  before.forEach(resetField);
  afterFlush(() => {
    fieldsOf(element).forEach((field, index) => {
      const old = before[index];
      if (old?.name !== field.name || String(shown[index]) === String(readField(old))) return;
      writeField(field, shown[index]);
      field.dispatchEvent(new Event('input', { bubbles: true }));
    });
    focusable()[focused]?.focus({ preventScroll: true });
  });
}
