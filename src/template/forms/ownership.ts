import { missingFile } from '../../client/live-error.ts';
import { loadFeature } from '../../features/load.ts';
import { jsonEqual } from '../../protocol/json.ts';
import { isLocalFlush, type Read } from '../../state/watcher.ts';
import { watch } from '../expression.ts';
import type { Context, Directive, Host } from '../types.ts';
import type { Binding, Draft, Follow, Ownership } from './draft.ts';
import {
  groupOf,
  isCheckable,
  isChoice,
  isField,
  isRadio,
  optionsOf,
  readField,
  resetField,
  writeField,
  type Field,
} from './fields.ts';

const bindings = new WeakMap<Element, Binding>();
const drafts = new WeakMap<Element, Draft>();
/** Each visitor has a new host, so none meets another's drafts. */
const followers = new WeakMap<Host, Follow>();

/** Whether the visitor has edited the field, and no accepted answer or reset has ended that edit. */
export const isDirty = (field: Field): boolean => drafts.has(field);

/** The id of the record that the field's bound value belongs to. */
export const recordOf = (field: Field): string | number | undefined => bindings.get(field)?.record;

function claim(field: Field): void {
  // Checking one radio button unchecks the others, so the edit is to all of them.
  for (const edited of isRadio(field) ? groupOf(field) : [field]) {
    const draft = drafts.get(edited) ?? {};
    draft.field = edited;
    draft.value = readField(edited);
    drafts.set(edited, draft);
  }
}

export const ownership: Ownership = { drafts, bindings, readField, claim };

/** Shows a value as the visitor's own draft. It fires no event. */
export function restoreDraft(field: Field, value: unknown): void {
  writeField(field, value);
  claim(field);
}

// An unbound field has no directive that could listen to it. Shoelace's controls have an event of their own.
for (const type of ['input', 'sl-input']) {
  globalThis.document?.addEventListener(
    type,
    (event) => {
      for (const field of event.composedPath() as Field[]) {
        if (field.localName && isField(field) && readField(field) !== undefined) claim(field);
      }
    },
    true,
  );
}

/** Gives a field back to the state. */
export function release(field: Field): void {
  drafts.delete(field);
  bindings.get(field)?.show();
}

/** Fetches the file with what matters only once the visitor edits. Until it is there, calls wait in order. */
function loadEditing(host: Host): Follow {
  const waiting: Parameters<Follow>[] = [];
  void loadFeature('editing', () => import('../../features/editing.ts'), {
    signal: new AbortController().signal,
    onError: (cause) => host.report(missingFile(cause).message),
    onLoad: (feature) => followers.set(host, feature.default(waiting, ownership)),
  });
  return (...call) => void waiting.push(call);
}

/** Keeps a field showing the directive's value, as `convert` gives it, except while it is the visitor's. */
export function bindField(
  field: Field,
  directive: Directive,
  context: Context,
  convert: (given: unknown) => unknown,
  checkable?: boolean,
): void {
  const { host, running } = context;
  // Prerendering has no document, and nobody edits there.
  if (globalThis.document && !followers.has(host)) followers.set(host, loadEditing(host));
  const binding: Binding = {
    show() {
      if (binding.bound && !isDirty(field) && !binding.isComposing) binding.write(binding.bound.value);
    },
    write: (value) => writeField(field, value, checkable),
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
  field.addEventListener('compositionstart', () => (binding.isComposing = true));
  field.addEventListener('compositionend', () => {
    binding.isComposing = false;
    // Some browsers send the last input event after this one.
    setTimeout(() => binding.retry?.());
  });

  // These two change their own value when their options or bounds do.
  if (optionsOf(field) || field.type === 'range') {
    const observer = new field.ownerDocument.defaultView!.MutationObserver(() =>
      isDirty(field) ? writeField(field, drafts.get(field)!.value) : binding.show(),
    );
    observer.observe(field, {
      childList: true,
      subtree: true,
      characterData: true,
      attributeFilter: optionsOf(field) ? ['value'] : ['min', 'max', 'step'],
    });
    running.push({ stop: () => observer.disconnect() });
  }
  running.push({ stop: () => followers.get(host)?.(field) });

  function update(given: unknown, reads: Read[]): void {
    const before = binding.bound;
    const value = convert(given);
    binding.bound = { value, reads, expression: directive.expression };
    followers.get(host)?.(field, binding.bound, before);
    // The page's own assignment is the visitor's doing too, as with a button that clears a search.
    if (isLocalFlush() && before && !jsonEqual(before.value, value) && !jsonEqual(readField(field), value)) {
      drafts.delete(field);
    }
    binding.show();
  }

  watch(field, directive, context, update, directive.expression, true);
}

/**
 * Notes that an event carries these fields, and returns the function to call with its answer.
 * `isSubmit`: a failure keeps everything. `reset`: success also resets the unbound fields.
 */
export function carry(fields: Field[], isSubmit: boolean, reset: boolean): (accepted: boolean) => void {
  const carrier = {};
  const settlers = fields.map((origin) => {
    const sent = readField(origin);
    const draft = drafts.get(origin) ?? { field: origin };
    draft.carrier = carrier;
    // A choice that was refused goes back. Typed text never does.
    const goesBack = !isSubmit && bindings.has(origin) && isChoice(origin);

    return function settle(accepted: boolean): void {
      // The draft may have moved to another field since, or have been put aside.
      const { field } = draft;
      const binding = field && bindings.get(field);
      const latest = (field && drafts.get(field)) ?? draft;
      if (binding && (latest.carrier ?? carrier) !== carrier) return;
      if (binding) binding.retry = binding.isComposing ? () => settle(accepted) : undefined;
      if (binding?.isComposing) return;
      draft.carrier = undefined;
      if (!(accepted || goesBack) || !jsonEqual(field ? readField(field) : draft.value, sent)) return;
      draft.hasEnded = !field;
      if (!field) return;
      if (reset && !binding) resetField(field);
      release(field);
    };
  });
  return (accepted) => settlers.forEach((settle) => settle(accepted));
}
