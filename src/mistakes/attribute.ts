import {
  COMMON_ATTRIBUTES,
  COMMON_EVENTS,
  DIRECTIVES,
  FOREIGN_DIRECTIVES,
  LOOK_ALIKES,
  MODIFIERS,
} from './names.ts';
import { isAnagram, nearest } from './nearest.ts';
import { directivesIn, EACH_SYNTAX } from './syntax.ts';
import { findBraces } from './text.ts';

const LISTENERS = COMMON_EVENTS.flatMap((type) => [`send${type}`, `on${type}`]);
const CANDIDATES = [...DIRECTIVES, ...COMMON_ATTRIBUTES, ...LISTENERS];
const NEEDS_A_VALUE = /^(text|html|if|use|send.+)$/;

const listenWith = (type: string): string =>
  `Write :send${type}="name" to send an event, or :on${type} to run an expression.`;

/** Stricter than `nearest`, since any attribute may be bound and any event heard: `:count` is no typo of `:mount`. */
function misspelt(name: string): string | undefined {
  if (CANDIDATES.includes(name) || LOOK_ALIKES.includes(name)) return undefined;
  const meant = nearest(name, CANDIDATES, 1);
  // `changed` and `toggled` are common names for custom events.
  if (!meant || name === `${meant}d`) return undefined;
  return isAnagram(name, meant) || (name.length > 2 && name[0] === meant[0]) ? meant : undefined;
}

function nameMistake(tag: string, name: string): string | undefined {
  if (name === 'send' || name === 'on') return `:${name} needs a DOM event's name, as in :${name}click.`;
  // A custom element may have any attribute, property or event.
  if (tag.includes('-') || DIRECTIVES.includes(name)) return undefined;
  if (name === 'for' && (tag === 'label' || tag === 'output')) return undefined;
  const remedy = COMMON_EVENTS.includes(name) ? listenWith(name) : FOREIGN_DIRECTIVES.get(name);
  if (remedy) return `:${name} is not a directive. ${remedy}`;
  const meant = misspelt(name);
  return meant && `:${name} is not a directive. Did you mean :${meant}?`;
}

function modifierMistake(modifier: string): string | undefined {
  const [name = '', ...rest] = modifier.split('-');
  if (MODIFIERS.includes(name)) return undefined;
  const meant = nearest(name, MODIFIERS);
  let remedy = `The modifiers are ${MODIFIERS.join(', ')}.`;
  if (meant) remedy = `Did you mean .${[meant, ...rest].join('-')}?`;
  if (/^\d+m?s?$/.test(name)) remedy = `Join a time with a dash, as in .debounce-${name}.`;
  return `.${modifier} is not a modifier. ${remedy}`;
}

function valueMistake(name: string, value: string): string | undefined {
  if (name === 'each' && !EACH_SYNTAX.test(value)) return 'Write :each as "item in list".';
  if (name === 'else' && value.trim()) return ':else takes no condition. Write :else :if="…".';
  if (NEEDS_A_VALUE.test(name) && !value.trim()) return `:${name} needs a value.`;
  if (/^\s*\{\{.*\}\}\s*$/s.test(value)) return `:${name} takes its value without {{ }}.`;
  return undefined;
}

/** For an attribute with no colon in front, which the template leaves alone. */
function plainMistake(tag: string, name: string, value: string): string | undefined {
  const type = /^(?:@|[xv]-on:)(.+)/.exec(name)?.[1];
  if (type) return `${name} does nothing here. ${listenWith(type)}`;
  const foreign = /^(?:[xv]-|ng-|\*ng)([a-z-]+)/.exec(name)?.[1] ?? '';
  const ours = foreign === 'data' ? 'scope' : DIRECTIVES.find((directive) => directive === foreign);
  const remedy = ours ? `Write :${ours}.` : FOREIGN_DIRECTIVES.get(foreign);
  if (remedy) return `${name} does nothing here. ${remedy}`;
  if (tag.includes('-') && tag !== 'live-template') return undefined;
  if (name.startsWith('send') && LISTENERS.includes(name.split('.')[0]!))
    return `${name} needs a colon. Write :${name}.`;
  // These may well show braces, or hand them to a script.
  if (/^(data-|on|placeholder$|pattern$|srcdoc$)/.test(name)) return undefined;
  const [braces] = findBraces(value);
  if (!braces) return undefined;
  const expression = braces.text === value.trim() ? braces.expression : '…';
  return `${braces.text} is not filled in. Write :${name}="${expression}".`;
}

/** What is wrong with one attribute of a template, each with its likely remedy. Names are in lower case. */
export function attributeMistakes(tag: string, name: string, value: string): string[] {
  if (!name.startsWith(':')) return [plainMistake(tag, name, value)].filter((found) => found !== undefined);
  return directivesIn(name)
    .flatMap((directive) => [
      nameMistake(tag, directive.name) ?? valueMistake(directive.name, value),
      ...directive.modifiers.map(modifierMistake),
    ])
    .filter((found) => found !== undefined);
}
