import { jsonEqual } from '../../protocol/json.ts';
import { localFlush } from '../../state/watcher.ts';
import type { Context } from '../types.ts';
import { groupOf, isCheckable, optionsOf, readField, resetField, writeField, type Field } from './fields.ts';

/** A bound field is the visitor's from an edit until the answer to the event that carried it. */
interface Binding {
  /** Shows the bound value, unless the field is the visitor's. */
  show(): void;
  draft?: { value: unknown };
  composing?: boolean;
  /** The latest event that carried the field, until its answer. */
  carrier?: object;
  /** An answer that has to wait for the end of a composition. */
  retry?: () => void;
}

const bindings = new WeakMap<Element, Binding>();

function claim(field: Field): void {
  // Checking one radio button unchecks the others, so the edit is to all of them.
  for (const edited of field.type === 'radio' ? groupOf(field) : [field]) {
    const binding = bindings.get(edited);
    if (binding) binding.draft = { value: readField(edited) };
  }
}

/** Gives a field back to the state. */
export function release(field: Field): void {
  const binding = bindings.get(field);
  if (!binding) return;
  binding.draft = undefined;
  binding.show();
}

/** Returns the function that takes the field's bound value, each time that it changes. */
export function bindField(field: Field, { running }: Context, checkable?: boolean): (value: unknown) => void {
  let bound: { value: unknown } | undefined;
  let shown: unknown;
  const binding: Binding = {
    show() {
      if (bound && !binding.draft && !binding.composing) writeField(field, (shown = bound.value), checkable);
    },
  };
  bindings.set(field, binding);

  // Markup that is not in a <template> can be typed in before the script arrives.
  if (
    field.isConnected &&
    !optionsOf(field) &&
    field.value !== (field.defaultValue ?? field.value) &&
    !isCheckable(field)
  ) {
    claim(field);
  }
  field.addEventListener('input', () => claim(field), true);
  // An edit that was undone sends no change event, so no answer would ever end it.
  field.addEventListener('blur', () => binding.carrier || readField(field) !== shown || release(field));
  field.addEventListener('compositionstart', () => (binding.composing = true));
  field.addEventListener('compositionend', () => {
    binding.composing = false;
    // Some browsers send the last input event after this one.
    setTimeout(() => binding.retry?.());
  });

  // These two change their own value when their options or bounds do.
  if (optionsOf(field) || field.type === 'range') {
    const observer = new field.ownerDocument.defaultView!.MutationObserver(() =>
      binding.draft ? writeField(field, binding.draft.value) : binding.show(),
    );
    observer.observe(field, {
      childList: true,
      subtree: true,
      characterData: true,
      attributeFilter: optionsOf(field) ? ['value'] : ['min', 'max', 'step'],
    });
    running.push({ stop: () => observer.disconnect() });
  }

  return (value) => {
    // The page's own assignment is the visitor's doing too, as with a button that clears a search.
    if (localFlush && bound && !jsonEqual(bound.value, value) && !jsonEqual(readField(field), value)) {
      binding.draft = undefined;
    }
    bound = { value };
    binding.show();
  };
}

/**
 * Notes that an event carries these fields, and returns the function to call with its answer.
 * `isSubmit`: a failure keeps everything. `reset`: success also resets the unbound fields.
 */
export function carry(fields: Field[], isSubmit: boolean, reset: boolean): (accepted: boolean) => void {
  const carrier = {};
  const sent = fields.map(readField);
  for (const field of fields) {
    const binding = bindings.get(field);
    if (binding) binding.carrier = carrier;
  }
  return (accepted) =>
    fields.forEach(function settle(field, index): void {
      const binding = bindings.get(field);
      const unchanged = jsonEqual(readField(field), sent[index]);
      if (!binding) {
        if (accepted && reset && unchanged) resetField(field);
      } else if (binding.carrier === carrier) {
        binding.retry = binding.composing ? () => settle(field, index) : undefined;
        if (!binding.composing) binding.carrier = undefined;
        // A choice that was refused goes back. Typed text never does.
        const isChoice = !isSubmit && (isCheckable(field) || optionsOf(field));
        if (unchanged && !binding.composing && (accepted || isChoice)) release(field);
      }
    });
}
