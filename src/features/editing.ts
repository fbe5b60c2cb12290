import { claimCustomEdits } from '../template/forms/custom-edits.ts';
import type { Follow, Ownership } from '../template/forms/draft.ts';
import { Records } from '../template/forms/records.ts';
import { protectTyping } from '../template/forms/typing.ts';

const allRecords = new Set<WeakRef<Records>>();

/** Whether a draft waits, in no field, for its record to be shown again. */
export const hasDraftAside = (): boolean => [...allRecords].some((records) => records.deref()?.hasDraftAside);

/** Catches up with the calls that waited for this file, and returns the function for later ones. */
export default function followFields(waiting: Parameters<Follow>[], ownership: Ownership): Follow {
  const records = new Records(ownership);
  for (const former of allRecords) if (!former.deref()) allRecords.delete(former);
  allRecords.add(new WeakRef(records));
  const follow: Follow = (field, bound, earlier) => {
    records.follow(field, bound);
    if (!bound || earlier) return;
    protectTyping(field, ownership);
    claimCustomEdits(field, ownership);
  };
  for (const call of waiting.splice(0)) follow(...call);
  return follow;
}
