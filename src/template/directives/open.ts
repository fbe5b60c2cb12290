import { afterFlush } from '../../state/watcher.ts';
import { watch } from '../expression.ts';
import type { Binder, Directive } from '../types.ts';
import { write } from './attribute.ts';

/** `:open` and `:open.modal`. It acts when its value changes, so what the visitor opened stays open. */
export const open =
  (directive: Directive): Binder<HTMLDialogElement> =>
  (element, context) => {
    let bound: unknown;
    watch(element, directive, context, (value) => {
      const next = value || false;
      if (next === bound) return;
      bound = next;
      // Taking the attribute off a modal dialog would leave the page inert.
      if (!value && element.localName === 'dialog' && element.open) element.close();
      else if (value && directive.modifiers.includes('modal')) {
        // Only a dialog that is in the page can be modal.
        afterFlush(() => {
          if (bound && element.isConnected && !element.open) element.showModal();
        });
      } else write(element, 'open', !!value);
    });
  };
