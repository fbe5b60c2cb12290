import { isChoice, type Field } from '../../template/forms/fields.ts';
import { allElements, isLiveElement } from '../live-element.ts';
import { importFeature } from '../load.ts';
import type { PageTools } from '../persist/field-keeper.ts';
import { holdsSecret, isSecretField } from '../persist/secrets.ts';

/** Whether any part of the page has a draft, a waiting event or an upload that `persist` does not keep. */
export async function wouldLoseWork(tools: PageTools): Promise<boolean> {
  const isPersisted = allElements().some((element) => isLiveElement(element) && element.persist);
  // A file that does not arrive has kept nothing, and put nothing aside.
  const [persist, editing, uploads] = await Promise.all([
    isPersisted
      ? importFeature('persist', () => import('../../features/persist.ts')).catch(() => null)
      : null,
    importFeature('editing', () => import('../../features/editing.ts')).catch(() => null),
    importFeature('uploads', () => import('../../features/uploads.ts')).catch(() => null),
  ]);
  const elements = allElements();
  const live = elements.filter(isLiveElement);
  const kept = live.filter(({ persist: asks, liveState }) => asks && liveState && persist?.isKept(liveState));

  function hasWork(field: Field): boolean {
    if (field.type === 'file')
      return [...(field.files ?? [])].some((file) => !uploads?.acceptedFiles.has(file));
    if (!tools.isDirty(field)) return false;
    const value = tools.readField(field);
    const owner = field.closest<HTMLElement>('live-template');
    // A switch of the page's own, as for its theme, is never sent.
    if (value === '' || (!owner && isChoice(field) && !field.closest('form'))) return false;
    return !kept.includes(owner!) || isSecretField(field) || holdsSecret(value, []);
  }

  return (
    live.some((element) => element.view?.sender.unsent) ||
    live.some(({ liveState }) => liveState?.pending && !persist?.isKept(liveState)) ||
    (kept.length < live.length && !!editing?.hasDraftAside()) ||
    (elements as Field[]).some(hasWork)
  );
}
