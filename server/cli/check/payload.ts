import { stepsOf, withoutBrackets } from '../../../src/features/forms/names.ts';
import { nearest } from '../../../src/mistakes/index.ts';
import { COMMON_EVENTS } from '../../../src/mistakes/names.ts';
import type { Evidence } from './names.ts';
import { attributeOf, directiveOf, valueOf, type Directive, type Tag } from './page.ts';
import type { Facts } from './program.ts';
import type { Scripts } from './scripts.ts';
import type { Template } from './template.ts';

/** A field, a button or a `data-*` attribute that puts a value in a payload. */
interface Source {
  name: string;
  offset: number;
  /** Nothing for a checkbox, a file or a custom field, whose value may be of another kind. */
  kind?: 'text' | 'number' | 'data';
  /** Its name is computed, and only starts with `name`. */
  isPrefix?: boolean;
}

/** All that can put a value in a payload, and how to add one more. */
interface Payload {
  sources: Source[];
  remedy: (key: string) => string;
}

const NATIVE_FIELD = /^(input|select|textarea|button)$/;

function kindOf(tag: Tag): Source['kind'] {
  const type = valueOf(tag, 'type')?.toLowerCase() ?? '';
  if (!NATIVE_FIELD.test(tag.name) || directiveOf(tag, 'type') || /^(checkbox|file)$/.test(type))
    return undefined;
  return /^(number|range)$/.test(type) ? 'number' : 'text';
}

/** What an element inside a form adds to it. An empty prefix means that it may add anything. */
function fieldSources(tag: Tag): Source[] {
  const computed = directiveOf(tag, 'name')?.attribute;
  const written = attributeOf(tag, 'name');
  if (computed) {
    const start = /^\s*(?:`([\w-]+)[.[][^`]*`\s*$|'([\w-]+)[.[][^?|]*$)/.exec(computed.value.text);
    return [{ name: start?.[1] ?? start?.[2] ?? '', offset: computed.offset, isPrefix: true }];
  }
  const mayAddFields = tag.directives.some(({ name }) => /^(|html|mount|fx|onformdata)$/.test(name));
  if (mayAddFields || (tag.name.includes('-') && !written)) return [{ name: '', offset: 0, isPrefix: true }];
  if (!written || tag.name === 'form') return [];
  return [{ name: withoutBrackets(written.value.text), offset: written.offset, kind: kindOf(tag) }];
}

function dataSources({ attributes }: Tag): Source[] {
  return attributes.flatMap(({ name, offset }): Source[] => {
    if (name === ':' || name === ':html') return [{ name: '', offset, isPrefix: true }];
    return [...name.matchAll(/(?:^|:)data-([^:.]+)/g)].map(([, dashed]) => ({
      name: dashed!.replace(/-([a-z])/g, (_, letter: string) => letter.toUpperCase()),
      offset,
      kind: 'data',
    }));
  });
}

/** What a send directive sends, as in src/template/forms/payload.ts. Nothing if the markup does not tell. */
function payloadOf(tag: Tag, type: string, template: Template, scripts: Scripts): Payload | undefined {
  const isEdit = type === 'input' || type === 'change';
  if (tag.name === 'form' && (isEdit || type === 'submit')) {
    const id = valueOf(tag, 'id');
    const joined = template.page.tags.filter(
      (other) => directiveOf(other, 'form') ?? (id !== undefined && valueOf(other, 'form') === id),
    );
    const inside = template.reachedFrom([tag]);
    const lacksPart = inside.some((other) => directiveOf(other, 'use') && !template.partOf(other));
    if (lacksPart || scripts.quotes('formdata')) return undefined;
    return {
      sources: [...inside, ...joined].flatMap(fieldSources),
      remedy: (key) => `Add a field with name="${key}", which may be hidden.`,
    };
  }
  if (isEdit && NATIVE_FIELD.test(tag.name) && (attributeOf(tag, 'name') ?? directiveOf(tag, 'name'))) {
    const remedy = (): string =>
      `A field sends only its own value, so put :send${type} on a form that has both.`;
    return { sources: fieldSources(tag), remedy };
  }
  // A custom event brings a `detail`, and may have the name of a native one.
  const inside = template.reachedFrom([tag]);
  const hasCustomElement = inside.some(({ name }) => name.includes('-'));
  if (isEdit || type === 'submit' || !COMMON_EVENTS.includes(type) || (hasCustomElement && type !== 'click'))
    return undefined;
  const dashed = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  // An element with no data of its own sends that of the event's target, which may be anything inside it.
  const own = dataSources(tag);
  const mayLackData = !tag.attributes.some(({ name }) => name.startsWith('data-'));
  const sources = mayLackData ? [...own, ...inside.slice(1).flatMap(dataSources)] : own;
  return { sources, remedy: (key) => `Add :data-${dashed(key)}="…" to this element.` };
}

/** A name's steps as probes.ts spells them. */
const pathOf = (name: string, isTyped: boolean): string[] =>
  isTyped ? stepsOf(name).map((step, index) => (index && /^\d+$/.test(step) ? '#' : step)) : [name];

const startsWith = (path: string[], start: string[]): boolean =>
  start.every((step, index) => path[index] === step);

/** A send directive, with the facts about its event's schema. */
export interface Send {
  tag: Tag;
  directive: Directive;
  schema: Facts;
}

const isTyped = ({ directive }: Send): boolean => directive.modifiers.includes('typed');

/** The key that the schema wants nested, but whose fields are sent with their names as they are. */
function flattenedKey(send: Send, sources: Source[]): string | undefined {
  if (isTyped(send)) return undefined;
  return sources
    .filter(({ name, isPrefix }) => isPrefix ?? stepsOf(name).length > 1)
    .map(({ name }) => stepsOf(name)[0])
    .find((key) => send.schema.has(`object ${key}`) || send.schema.has(`list ${key}`));
}

/** Why the schema refuses the kind of value that a source sends. */
function wrongKind(send: Send, { name, kind }: Source): string | undefined {
  const path = pathOf(name, isTyped(send)).join('\t');
  const wants = (wanted: string): boolean =>
    send.schema.has(`${wanted} ${path}`) || send.schema.has(`${wanted} ${path}\t#`);
  if (isTyped(send) && kind === 'number') {
    if (!wants('text')) return undefined;
    return `needs text for "${name}", but .typed sends a number. Change the schema or the field's type.`;
  }
  if (!kind || !wants('number')) return undefined;
  const remedy =
    kind === 'number'
      ? `Write :${send.directive.name}.typed.`
      : 'Let the schema convert it, as z.coerce.number() does.';
  return `needs a number for "${name}", but it is sent as text. ${remedy}`;
}

/** Says of each required key that nothing sends it. */
function missingKeys(send: Send, { sources, remedy }: Payload): string[] {
  const required = send.schema.all('required').map((text) => text.split('\t'));
  const paths = sources.filter(({ isPrefix }) => !isPrefix).map(({ name }) => pathOf(name, isTyped(send)));
  const prefixes = sources.filter(({ isPrefix }) => isPrefix).map(({ name }) => stepsOf(name));
  return required.flatMap((path) => {
    const parent = path.slice(0, -1);
    const last = path.at(-1)!;
    const siblings = paths
      .filter((other) => startsWith(other, parent))
      .flatMap((other) => other[parent.length] ?? []);
    // What is inside an object is needed only if other fields build that object.
    if (parent.length && !siblings.length) return [];
    if (last === '#' || siblings.includes(last) || prefixes.some((prefix) => startsWith(path, prefix)))
      return [];
    const key = path.join('.').replaceAll('.#', '[0]');
    const unused = siblings.filter((step) => !send.schema.has(`required ${[...parent, step].join('\t')}`));
    const misspelt = nearest(last, unused);
    return `needs "${key}", which is never sent. ${misspelt ? `Is "${misspelt}" a misspelling of it?` : remedy(key)}`;
  });
}

/** Reports a send directive whose payload can never pass its event's schema. */
export function checkPayload(send: Send, { template, scripts, doubts }: Evidence): void {
  const { name, attribute } = send.directive;
  const payload = payloadOf(send.tag, name.slice('send'.length), template, scripts);
  if (!payload) return;
  const report = (offset: number, problem: string): void =>
    template.page.report(offset, `"${attribute.value.text.trim()}" ${problem}`);

  const flattened = flattenedKey(send, payload.sources);
  if (flattened)
    return report(
      attribute.offset,
      `needs "${flattened}" nested, but it is sent flat. Write :${name}.typed.`,
    );
  for (const problem of missingKeys(send, payload)) report(attribute.offset, problem);
  // `z.coerce.number<number>()` also claims to take numbers only.
  const coercion = send.schema.has('hides coercion') ? /\bcoerce\b/ : /\bcoerce\.\w+</;
  if (coercion.test(doubts.code)) return;
  for (const source of payload.sources) {
    const problem = wrongKind(send, source);
    if (problem) report(source.offset, problem);
  }
}
