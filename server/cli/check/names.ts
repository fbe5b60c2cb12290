import { isAnagram } from '../../../src/mistakes/nearest.ts';
import { GLOBALS } from '../../../src/template/globals.ts';
import { valueOf, type Page } from './page.ts';
import type { Doubts, Facts } from './program.ts';
import type { Scripts } from './scripts.ts';
import type { Template } from './template.ts';
import type { FieldUse, NameUse, Translation } from './translate.ts';
import { didYouMean, listed } from './words.ts';

const PROVIDED = ['$live', '$page', 'sendEvent', 'undefined'];

const BROWSER_GLOBALS = (
  'alert confirm prompt fetch location history navigator localStorage sessionStorage setTimeout clearTimeout ' +
  'setInterval requestAnimationFrame crypto structuredClone URL URLSearchParams FormData Event CustomEvent'
).split(' ');

/** A name or a field in a part may be there at some of its uses only. It is a mistake if it is there at none. */
export class Verdicts {
  readonly #found = new Set<number>();
  readonly #missing = new Map<number, { message: string; isSure: boolean }>();

  found(offset: number): void {
    this.#found.add(offset);
  }

  /** What is not sure becomes a note. */
  missing(offset: number, message: string, isSure = true): void {
    if (!this.#missing.has(offset)) this.#missing.set(offset, { message, isSure });
  }

  reportTo(page: Page): void {
    for (const [offset, { message, isSure }] of this.#missing) {
      if (this.#found.has(offset)) continue;
      if (isSure) page.report(offset, message);
      else page.note(offset, message);
    }
  }
}

export interface Evidence {
  template: Template;
  scripts: Scripts;
  channel: Facts;
  doubts: Doubts;
  verdicts: Verdicts;
}

/** `:value="draft"`, with no such key, clears a field. Only a key's own letters in another order are surely a slip. */
function isDraft({ name, directive, expression }: NameUse, keys: string[], template: Template): boolean {
  const isEditable = (): boolean =>
    template.tags.some(
      (tag) =>
        tag.directives.includes(directive) &&
        tag.attributes.some(({ name }) => name.endsWith('contenteditable')),
    );
  const bindsField =
    /^(value|checked)$/.test(directive.name) || (/^(text|html)$/.test(directive.name) && isEditable());
  const { value } = expression;
  const bound = value?.type === 'LogicalExpression' ? value.left : value;
  const isWhole = bound?.type === 'Identifier' && bound.name === name;
  return bindsField && isWhole && !keys.some((key) => isAnagram(key, name));
}

function unknownName({ name, directive, expression, scope }: NameUse, channel: Facts): string {
  if (name === '$form') return '$form is there only on a <form> and inside it.';
  if (name === '$event') return 'There is no $event. Write a function, as in "event => …".';
  const keys = channel.all('key');
  const isWhole = expression.value?.type === 'Identifier';
  const remedy =
    directive.name.startsWith('on') && isWhole && channel.has(`event ${name}`)
      ? `To send that event, write :send${directive.name.slice('on'.length)}="${name}".`
      : didYouMean(name, [...scope.locals, ...keys, ...PROVIDED]);
  return `"${name}" is not in the state. ${remedy ?? `Its keys are: ${listed(keys)}.`}`;
}

/** Reports the names that neither the state nor the template declares. */
export function checkNames({ names, assigned }: Translation, evidence: Evidence): void {
  const { template, scripts, channel, doubts, verdicts } = evidence;
  const { page } = template;
  const keys = channel.all('key');
  const known = new Set([...keys, ...assigned, ...PROVIDED, ...GLOBALS]);
  const ids = page.tags.map((tag) => valueOf(tag, 'id'));
  const onWindow = new Set([...BROWSER_GLOBALS, ...scripts.globals, ...ids]);
  const isUntyped = channel.has('untyped key');

  for (const use of names) {
    const { name, offset, scope, expression } = use;
    if (isUntyped || known.has(name) || scope.locals.includes(name) || doubts.keys.has(name))
      verdicts.found(offset);
    else if (isDraft(use, keys, template)) continue;
    else if (onWindow.has(name))
      verdicts.missing(
        offset,
        `"${name}" is not in the state. If it is the page's own, write window.${name}.`,
        false,
      );
    else if (expression.isPath && !scope.isConditional) page.report(offset, unknownName(use, channel));
    else verdicts.missing(offset, unknownName(use, channel));
  }
}

function unknownField({ name, object, facts }: FieldUse): string {
  const fields = facts.all('key');
  const isList = fields.includes('flatMap');
  const isText = fields.includes('charAt');
  const otherwise =
    isList || isText ? `It is a ${isList ? 'list' : 'text'}.` : `Its fields are: ${listed(fields)}.`;
  const subject = object.replaceAll('untyped$', 'this').replace(/\s+/g, ' ');
  return `${subject} has no field "${name}". ${didYouMean(name, fields) ?? otherwise}`;
}

/** Reports the fields that an object's type lacks. */
export function checkFields({ fields }: Translation, { template, doubts, verdicts }: Evidence): void {
  // A listener or an optimistic change may add fields of its own, such as `isSaving`.
  const written = new Set(
    [...template.expressions].flatMap(([{ name }, { writtenFields, value }]) => {
      if (name === 'ref' && value?.type === 'MemberExpression' && value.property.type === 'Identifier')
        return value.property.name;
      return /^(class|style|each|)$/.test(name) ? [] : writtenFields;
    }),
  );
  for (const use of fields) {
    const { name, offset, facts } = use;
    const isAdded = written.has(name) && !facts.all('key').some((key) => isAnagram(key, name));
    if (facts.has('found') || isAdded || doubts.fields.has(name)) verdicts.found(offset);
    else if (facts.has('missing')) verdicts.missing(offset, unknownField(use));
  }
}
