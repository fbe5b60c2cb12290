import { stepsOf, withoutBrackets } from '../../../src/features/forms/names.ts';
import { nearest } from '../../../src/mistakes/index.ts';
import { COMMON_EVENTS } from '../../../src/mistakes/names.ts';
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
  remedy(key: string): string;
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
    if (name === ':') return [{ name: '', offset, isPrefix: true }];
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
  const hasCustomElement = template.reachedFrom([tag]).some(({ name }) => name.includes('-'));
  if (isEdit || type === 'submit' || !COMMON_EVENTS.includes(type) || (hasCustomElement && type !== 'click'))
    return undefined;
  const dashed = (key: string): string => key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
  return { sources: dataSources(tag), remedy: (key) => `Add :data-${dashed(key)}="…" to this element.` };
}

/** A name's steps as probes.ts spells them. */
const pathOf = (name: string, isTyped: boolean): string[] =>
  isTyped ? stepsOf(name).map((step, index) => (index && /^\d+$/.test(step) ? '#' : step)) : [name];

const startsWith = (path: string[], start: string[]): boolean =>
  start.every((step, index) => path[index] === step);

/** Reports a send directive whose payload can never pass its event's schema. */
export function checkPayload(
  tag: Tag,
  directive: Directive,
  schema: Facts,
  template: Template,
  scripts: Scripts,
): void {
  const { page } = template;
  const { name, modifiers, attribute } = directive;
  const payload = payloadOf(tag, name.slice('send'.length), template, scripts);
  if (!payload) return;
  const { sources } = payload;
  const event = `"${attribute.value.text.trim()}"`;
  const isTyped = modifiers.includes('typed');
  const addTyped = `Write :${name}.typed`;

  const nests = (source: Source): boolean => {
    const [first, second] = stepsOf(source.name);
    const isNested = source.isPrefix ? !!first : !!second;
    return isNested && (schema.has(`object ${first}`) || schema.has(`list ${first}`));
  };
  const flattened = isTyped ? undefined : sources.find(nests);
  if (flattened) {
    const key = stepsOf(flattened.name)[0]!;
    return page.report(attribute.offset, `${event} needs "${key}" nested, but it is sent flat. ${addTyped}.`);
  }

  for (const source of sources) {
    const path = pathOf(source.name, isTyped).join('\t');
    const wants = (kind: string): boolean =>
      schema.has(`${kind} ${path}`) || schema.has(`${kind} ${path}\t#`);
    const sendsNumber = isTyped && source.kind === 'number';
    if (sendsNumber && wants('text'))
      page.report(
        source.offset,
        `${event} needs text for "${source.name}", but .typed sends a number. Change the schema or the field's type.`,
      );
    if (!source.kind || sendsNumber || !wants('number')) continue;
    const coerce = 'Let the schema convert it, as z.coerce.number() does.';
    const remedy = source.kind === 'number' ? `${addTyped}.` : coerce;
    page.report(
      source.offset,
      `${event} needs a number for "${source.name}", but it is sent as text. ${remedy}`,
    );
  }

  const paths = sources.filter(({ isPrefix }) => !isPrefix).map((source) => pathOf(source.name, isTyped));
  const prefixes = sources.filter(({ isPrefix }) => isPrefix).map((source) => stepsOf(source.name));
  for (const path of schema.all('required').map((text) => text.split('\t'))) {
    const parent = path.slice(0, -1);
    // What is inside an object is needed only if other fields build that object.
    const siblings = paths.filter((other) => other.length > parent.length && startsWith(other, parent));
    if (parent.length && !siblings.length) continue;
    if (path.at(-1) === '#' || prefixes.some((prefix) => startsWith(path, prefix))) continue;
    if (siblings.some((other) => startsWith(other, path))) continue;
    const key = path.join('.').replaceAll('.#', '[0]');
    const unused = siblings
      .map((other) => other[parent.length]!)
      .filter((step) => !schema.has(`required ${[...parent, step].join('\t')}`));
    const misspelt = nearest(path.at(-1)!, unused);
    const remedy = misspelt ? `Is "${misspelt}" a misspelling of it?` : payload.remedy(key);
    page.report(attribute.offset, `${event} needs "${key}", which is never sent. ${remedy}`);
  }
}
