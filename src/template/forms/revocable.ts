import { isChoice, readField, type Field } from './fields.ts';
import { isDirty, recordOf, restoreDraft } from './ownership.ts';

/** Runs `accept`, which gives fields back to the state, and returns the function that puts back what they held. */
export function acceptRevocably(fields: Field[], accept: () => void): () => void {
  const drafts = fields.filter(isDirty).map((field) => [field, readField(field), recordOf(field)] as const);
  accept();
  const emptied = fields.filter((field) => !isChoice(field) && readField(field) === '');
  return () => {
    for (const [field, value, record] of drafts) {
      if (record !== recordOf(field)) continue;
      if (!isDirty(field)) restoreDraft(field, value);
      // The visitor has begun their next text, and neither may be lost.
      else if (emptied.includes(field))
        restoreDraft(field, `${value as string} ${readField(field) as string}`.trim());
    }
  };
}
