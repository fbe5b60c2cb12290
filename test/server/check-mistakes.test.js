import { readFileSync } from 'node:fs';
import sprae from 'sprae';
import { describe, expect, it } from 'vitest';
import {
  attributeMistakes,
  nearest,
  placementMistake,
  textMistakes,
} from '../../dist/lib/src/mistakes/index.js';
import { DIRECTIVES, MODIFIERS } from '../../dist/lib/src/mistakes/names.js';

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), 'utf8');

describe('an attribute', () => {
  it.each([
    ['p', ':txet', 'n', 'Did you mean :text?'],
    ['p', ':fi', 'n', 'Did you mean :if?'],
    ['p', ':id:clas', 'n', 'Did you mean :class?'],
    ['button', ':disbled', 'n', 'Did you mean :disabled?'],
    ['button', ':sendclik', 'add', 'Did you mean :sendclick?'],
    ['button', ':send-click', 'add', 'Did you mean :sendclick?'],
    ['form', ':snedsubmit', 'add', 'Did you mean :sendsubmit?'],
    ['button', ':onclcik', 'n++', 'Did you mean :onclick?'],
    ['button', ':click', 'n++', ':sendclick="name"'],
    ['button', ':send', 'add', 'as in :sendclick'],
    ['button', 'sendclick', 'add', 'Write :sendclick.'],
    ['button', ':sendclick', ' ', 'needs a value'],
    ['input', ':model', 'n', 'Write :value'],
    ['li', ':for', 'x in xs', ':each="item in list"'],
    ['li', ':each', 'xs', '"item in list"'],
    ['p', ':show', 'n', 'Write :if'],
    ['a', ':bind', 'n', ':href="url"'],
    ['p', ':else-if', 'n', ':else :if'],
    ['p', ':else', 'n', ':else :if'],
    ['input', ':onkeydown.entr', 'n++', 'Did you mean .enter?'],
    ['sl-input', ':sendinput.debonce-200', 'set', 'Did you mean .debounce-200?'],
    ['input', ':sendinput.debounce.200ms', 'set', '.debounce-200ms'],
    ['input', ':sendinput.lazy', 'set', 'The modifiers are debounce,'],
    ['sl-button', '@click', 'n++', ':onclick'],
    ['button', 'v-on:click.prevent', 'n++', ':onclick.prevent'],
    ['template', 'x-for', 'x in xs', ':each="item in list"'],
    ['p', 'v-if', 'n', 'Write :if.'],
    ['a', 'href', '{{ url }}', 'Write :href="url".'],
    ['p', ':text', '{{ n }}', 'without {{ }}'],
  ])('<%s %s="%s"> is named, with its remedy', (tag, name, value, remedy) => {
    expect(attributeMistakes(tag, name, value)).toEqual([expect.stringContaining(remedy)]);
  });

  it.each([
    ['label', ':for'],
    ['output', ':for'],
    ['my-chart', ':model'],
    ['my-chart', ':txet'],
    ['my-chart', ':sendclik'],
    ['p', ':'],
    ['p', ':count'],
    ['p', ':data-txet'],
    ['p', ':aria-hidden'],
    ['use', ':xlink:href'],
    ['ul', ':sendchosen'],
    ['ul', ':sendchanged'],
    ['input', ':onfocus..onblur'],
    ['input', ':onkeydown.ctrl-s.prevent'],
    ['input', ':onkeydown.escape'],
    ['video', 'x-webkit-airplay'],
  ])('<%s %s> is legal', (tag, name) => {
    expect(attributeMistakes(tag, name, 'n')).toEqual([]);
  });

  it('may bind any attribute or hear any event that the DOM has', () => {
    const members = read('node_modules/typescript/lib/lib.dom.d.ts')
      .split(/^interface /m)
      .filter((body) => /^((HTML|SVG|MathML)\w*Element|\w+EventHandlers|SVG\w+Attributes)\b/.test(body))
      .flatMap((body) => [...body.matchAll(/^ {4}(?:readonly )?(\w+): /gm)])
      .map(([, name]) => name.toLowerCase());
    const listeners = members.filter((name) => name.startsWith('on')).map((name) => `send${name.slice(2)}`);
    const flagged = [...new Set([...members, ...listeners])].filter(
      (name) => name !== 'each' && attributeMistakes('label', `:${name}`, 'n').length,
    );
    expect(members.length).toBeGreaterThan(500);
    // These are properties, which no attribute sets.
    expect(flagged.sort()).toEqual(['classname', 'innertext']);
  });
});

describe('the lists of names', () => {
  it("hold the runtime's directives", () => {
    const table = /Object\.entries\(\{(.*?)\}\)/s.exec(read('src/template/directives/index.ts'))[1];
    const builtIn = [...table.matchAll(/^\s*(\w+)/gm)].map(([, name]) => name);
    const structural = /STRUCTURAL = \/\^\((.*)\)/.exec(read('src/template/compile.ts'))[1].split('|');
    const fromSprae = Object.keys(sprae.directive).filter((name) => /^[a-z]/.test(name));
    expect(new Set(DIRECTIVES)).toEqual(new Set([...builtIn, ...structural, ...fromSprae, 'key', 'use']));
  });

  it("hold sprae's modifiers and ours", () => {
    const ours = ['escape', 'backspace', 'character', 'typed', 'reset', 'modal'];
    expect(new Set(MODIFIERS)).toEqual(new Set([...Object.keys(sprae.modifier), ...ours]));
  });
});

it.each([
  [[':else'], [], 'must follow'],
  [[':else'], [[':if'], ['class']], 'must follow'],
  [[':else'], [[':if'], [':else']], 'must follow'],
  [[':else'], [[':each', ':if']], 'must follow'],
  [[':if', ':else'], [[':if']], 'before :if'],
  [[':transition'], [], 'beside :if'],
  [[':else'], [[':if'], [':else', ':if']], undefined],
  [[':else', ':each', ':transition'], [[':if', ':each']], undefined],
])('judges %j after %j', (names, earlier, words) => {
  expect(placementMistake(names, earlier)?.message).toEqual(words && expect.stringContaining(words));
});

it('finds each pair of braces in a text', () => {
  expect(textMistakes('{ a } {{ n }} and {{m}}')).toEqual([
    { index: 6, message: '{{ n }} is not filled in. Write <span :text="n"></span>.' },
    { index: 18, message: '{{m}} is not filled in. Write <span :text="m"></span>.' },
  ]);
});

it('suggests only a name that is near', () => {
  const names = ['todos', 'add-todo', 'n'];
  expect(['tdoos', 'addTodo', 'x', 'users'].map((name) => nearest(name, names))).toEqual([
    'todos',
    'add-todo',
    undefined,
    undefined,
  ]);
});
