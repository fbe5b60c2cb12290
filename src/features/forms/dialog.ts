import { dom } from '../../template/dom.ts';

/** Does what the browser would have done at once for `method="dialog"`, had the submit not been sent. */
export function closeDialog(form: HTMLFormElement, { submitter }: SubmitEvent): void {
  const method = submitter?.getAttribute('formmethod') ?? dom(form).method;
  if (method.toLowerCase() !== 'dialog') return;
  const returnValue = submitter?.getAttribute('value') ?? undefined;
  dom(form).closest('dialog')?.close(returnValue);
}
