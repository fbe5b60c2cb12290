import { buildSync } from 'esbuild';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';
import { seeded } from '../support/random.js';

const open = useBrowser();

const [{ text: SHOELACE }] = buildSync({
  stdin: {
    contents: ['checkbox', 'input', 'option', 'select', 'rating']
      .map((name) => `import '@shoelace-style/shoelace/dist/components/${name}/${name}.js';`)
      .join(''),
    resolveDir: import.meta.dirname,
  },
  bundle: true,
  write: false,
}).outputFiles;

function defineField() {
  customElements.define(
    'my-field',
    class extends HTMLElement {
      static formAssociated = true;
      #internals = this.attachInternals();
      #input = this.attachShadow({ mode: 'open' }).appendChild(document.createElement('input'));
      connectedCallback() {
        this.#input.oninput = () => this.#internals.setFormValue(this.value);
      }
      get value() {
        return this.#input.value;
      }
      formResetCallback() {
        this.#input.value = '';
        this.#internals.setFormValue('');
      }
    },
  );
}

/** `save` only records its payload, and `echo` stores it as `clean` gives it. */
async function show(template, shared = {}, clean = (value) => value) {
  const received = [];
  const definition = channel({
    shared: () => ({ tick: 0, ...shared }),
    events: {
      save: (payload) => void received.push(payload),
      refuse: (payload, { reject }) => {
        received.push(payload);
        reject('No');
      },
      echo: ({ v }, { shared }) => void (shared.v = clean(v)),
    },
  });
  const served = await serveThroughProxy(definition, `${template}<i id="tick" :text="tick"></i>`);
  const page = await open();
  if (template.includes('<sl-')) {
    await page.addInitScript(`addEventListener('DOMContentLoaded', () => {${SHOELACE}})`);
  }
  await page.addInitScript(defineField);
  await page.goto(served.pageUrl);
  await status(page, 'live');
  let tick = 0;
  async function update(values) {
    await served.server.update('test', ({ shared }) => Object.assign(shared, values, { tick: ++tick }));
    await texts(page, '#tick').toEqual([String(tick)]);
  }
  async function type(selector, text) {
    for (const key of text) {
      await page.locator(selector).press(key);
      await settled(page);
    }
  }
  async function submit(button = 'button') {
    await page.click(button);
    await settled(page);
    return received.at(-1);
  }
  const valueOf = (selector) => page.locator(selector).evaluate((field) => field.value);
  return { ...served, page, received, update, type, submit, valueOf };
}

describe('an echo', () => {
  it.each([
    ['type="number"', Number, '1.050', '1.05'],
    ['type="text"', (text) => text.trim(), 'red tea ', 'red tea'],
  ])('leaves an input with %s alone until it is left', async (attribute, clean, typed, cleaned) => {
    const { page, type } = await show(
      `<input ${attribute} name="v" :value="v" :sendinput="echo">`,
      {},
      clean,
    );
    await type('input', typed);
    expect(await page.inputValue('input')).toBe(typed);
    await page.locator('input').blur();
    expect(await page.inputValue('input')).toBe(cleaned);
  });

  it.each([
    [':text', (text) => text.trim(), 'ab cd'],
    [':text', (text) => text.toUpperCase(), 'AB CD'],
    [':html', (markup) => markup, 'ab cd'],
  ])('keeps the caret of a contenteditable with %s', async (directive, clean, wanted) => {
    const template = `<p contenteditable name="v" ${directive}="v" :sendinput="echo"></p>`;
    const { page, type } = await show(template, {}, clean);
    await type('p', 'ab cd');
    expect(await page.innerText('p')).toBe(wanted);
  });

  it('empties half a date, but not under the visitor’s hands', async () => {
    const template = '<input type="date" name="v" :value="v" :sendinput="echo"><button>Next</button>';
    const { page, type } = await show(template, { v: '2024-05-06' });
    const isHalf = () => page.locator('input').evaluate((field) => field.validity.badInput);
    await type('input', ['Backspace']);
    expect(await isHalf()).toBe(true);
    await page.click('button');
    expect(await isHalf()).toBe(false);
  });
});

describe('a payload', () => {
  it('has the values of custom and editable fields, and none of a leaving one', async () => {
    const { page, submit } = await show(`<form :sendsubmit="save">
      <sl-checkbox :each="tag in ['a', 'b', 'c']" name="tag" :value="tag" :checked="false" :text="tag"></sl-checkbox>
      <sl-checkbox name="lone"></sl-checkbox>
      <sl-select name="many" multiple value="x"><sl-option value="x">x</sl-option></sl-select>
      <p contenteditable name="note">Hi</p>
      <input type="radio" name="size" :each="size in ['s', 'm']" :value="size">
      <div data-leaving><input name="gone" value="1"><sl-input name="too" value="1"></sl-input></div>
      <button>Save</button></form>`);
    for (const index of [0, 2]) await page.locator('[name=tag] label').nth(index).click();
    await page.check('[name=size] >> nth=1');
    expect(await submit('form > button')).toEqual({
      tag: ['a', 'c'],
      lone: false,
      many: ['x'],
      note: 'Hi',
      size: 'm',
    });
  });
});

describe('a custom field', () => {
  const select = (send) =>
    `<sl-select name="v" :value="v" ${send}><sl-option :each="o in ['a', 'b', 'c']" :value="o" :text="o"></sl-option></sl-select>`;
  async function choose(page, text) {
    await page.click('sl-select');
    await page.click(`sl-option:has-text("${text}")`);
  }

  it('keeps an unsent choice through a patch', async () => {
    const { page, update, valueOf } = await show(select(''), { v: 'a' });
    await choose(page, 'b');
    await update({ v: 'c' });
    expect(await valueOf('sl-select')).toBe('b');
  });

  it('sends its value with its own event, and goes back when refused', async () => {
    const { page, received, valueOf } = await show(select(':sendsl-change="refuse"'), { v: 'a' });
    await choose(page, 'b');
    await expect.poll(() => received).toEqual([{ v: 'b' }]);
    await expect.poll(() => valueOf('sl-select')).toBe('a');
  });

  it('is cleared by .reset', async () => {
    const { page, submit, valueOf } = await show(`<form :sendsubmit.reset="save">
      <my-field name="a"></my-field><sl-input name="b"></sl-input><p contenteditable name="c"></p>
      <button>Save</button></form>`);
    for (const field of ['my-field input', 'sl-input input', 'p']) await page.fill(field, 'x');
    expect(await submit()).toEqual({ a: 'x', b: 'x', c: 'x' });
    expect([await valueOf('my-field'), await valueOf('sl-input'), await page.textContent('p')]).toEqual([
      '',
      '',
      '',
    ]);
  });
});

describe('a draft', () => {
  const ann = { id: 1, name: 'Ann', address: { city: 'Oslo' } };
  const bob = { id: 2, name: 'Bob', address: { city: 'Oslo' } };

  it.each([
    ['editing.name', 'Bob'],
    ["editing?.['address'].city ?? ''", 'Oslo'],
    ['people.find((person) => person.id === editing.id).name', 'Bob'],
  ])('of %s waits for its own record', async (expression, other) => {
    const template = `<form :sendsubmit="save"><input name="v" :value="${expression}"><button>Save</button></form>`;
    const { page, update, submit } = await show(template, { editing: ann, people: [ann, bob] });
    await page.fill('input', 'Typed');
    await update({ editing: bob });
    expect(await submit()).toEqual({ v: other });
    await update({ editing: ann });
    expect(await page.inputValue('input')).toBe('Typed');
  });

  it('follows its card to another list, with the focus', async () => {
    const list = (name) => `<div id="${name}"><input :each="card in ${name}" :value="card.name"></div>`;
    const { page, update } = await show(list('todo') + list('done'), { todo: [ann], done: [] });
    await page.fill('input', 'Typ');
    await update({ todo: [], done: [ann] });
    await page.keyboard.type('ed');
    expect(await page.inputValue('#done input')).toBe('Typed');
  });

  it('does not go to another table’s row with the same id', async () => {
    const template = '<input :each="p in people" :value="p.name"><input :each="c in firms" :value="c.name">';
    const { page, update } = await show(template, { people: [ann], firms: [] });
    await page.fill('input', 'Typed');
    await update({ people: [], firms: [{ id: 1, name: 'Acme' }] });
    expect(await page.inputValue('input')).toBe('Acme');
  });
});

it.each([1, 2, 3])('never loses typed text or sends it for another record (seed %i)', async (seed) => {
  const { below, pick } = seeded(seed);
  const cards = [1, 2, 3].map((id) => ({ id, title: `${id}:`, place: 'left' }));
  const at = (place) => structuredClone(cards.filter((card) => card.place === place));
  const layout = () => ({ left: at('left'), right: at('right'), editing: at('editing')[0] ?? null });
  const form = (directive, card) => `<form ${directive} :sendsubmit="save">
    <input type="hidden" name="id" :value="${card}.id">
    <input name="title" :id="'title' + ${card}.id" :value="${card}.title"></form>`;
  const template = [
    form(':each="card in left"', 'card'),
    form(':each="card in right"', 'card'),
    form(':if="editing"', 'editing'),
    '<i :text="tick"></i>',
  ].join('');
  const sent = [];
  const definition = channel({
    shared: () => ({ tick: 0, ...layout() }),
    events: {
      save({ id, title }, { shared, reject }) {
        sent.push([id, title]);
        if (title.endsWith('x')) return reject('No');
        cards[id - 1].title = title;
        Object.assign(shared, layout());
      },
    },
  });
  const { server, proxy, pageUrl } = await serveThroughProxy(definition, template);
  const page = await open(pageUrl);
  await status(page, 'live');
  const typed = cards.map((card) => card.title);
  const submitted = [];
  let tick = 0;

  async function publish() {
    await server.update('test', ({ shared }) => Object.assign(shared, layout(), { tick: ++tick }));
    await page.waitForFunction((wanted) => document.querySelector('i').textContent === wanted, `${tick}`);
  }
  async function type({ id, place }) {
    if (place === 'hidden') return;
    const key = pick([...'abx']);
    await page.press(`#title${id}`, 'End');
    await page.keyboard.press(key);
    typed[id - 1] += key;
  }
  async function submit({ id, place }) {
    if (place === 'hidden') return;
    await page.press(`#title${id}`, 'Enter');
    submitted.push([`${id}`, typed[id - 1]]);
  }
  function move(card) {
    const place = pick(['left', 'right', 'editing', 'editing', 'hidden']);
    const edited = cards.find((other) => other.place === 'editing');
    if (edited && place === 'editing') edited.place = pick(['right', 'hidden']);
    card.place = place;
    return publish();
  }
  /** Events get no further than the proxy, so their answers come after whatever happens until a reconnect. */
  const holdEvents = () => proxy.swallow('up');
  async function reconnect() {
    proxy.cut();
    await publish();
    await settled(page);
  }
  async function expectTypedText() {
    const shown = await page.$$eval('[name=title]', (all) => all.map((field) => [field.id, field.value]));
    const visible = cards.filter((card) => card.place !== 'hidden');
    expect(shown.sort()).toEqual(visible.map(({ id }) => [`title${id}`, typed[id - 1]]));
  }

  const steps = [type, type, type, submit, submit, move, move, move, publish, holdEvents];
  for (let count = 0; count < 60; count++) {
    await (below(25) ? pick(steps) : reconnect)(pick(cards));
    await expectTypedText();
  }
  for (const card of cards) card.place = 'right';
  await reconnect();
  await expectTypedText();
  // A submit that repeats an unanswered one is sent once.
  expect(new Set(sent.map(String))).toEqual(new Set(submitted.map(String)));
});
