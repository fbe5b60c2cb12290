import { evaluate } from '../expression.ts';
import type { Binder, Directive, Origin } from '../types.ts';

/** The question, if any, that an element asks before it sends for this DOM event. */
const questions = new WeakMap<Element, (event: Event) => unknown>();

/** `:confirm`. A form that sends its submit asks only then, and not for its checks as the visitor types. */
export const confirmation =
  (directive: Directive, siblings: Directive[]): Binder<Element> =>
  (element, { scope }) => {
    const submits = siblings.some(({ name }) => name.endsWith('submit'));
    questions.set(
      element,
      ({ type }) => (!submits || type === 'submit') && evaluate(directive.expression, element, scope),
    );
  };

/** Asks the visitor. Throws if the question's expression is broken. */
export function isDeclined({ event, element }: Origin): boolean {
  const ask = questions.get((event as SubmitEvent).submitter!) ?? questions.get(element);
  const question = ask?.(event) as string | undefined;
  return !!question && !confirm(question);
}
