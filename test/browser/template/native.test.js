import { add, expect, live, logged, nextTask, replace, type } from '../support/index.js';

const call = (node, method, ...args) => HTMLFormElement.prototype[method].apply(node, args);
const read = (node, name) => Reflect.get(HTMLFormElement.prototype, name, node);

describe('a form with a field named after each of its members', () => {
  const members = new Set();
  for (let link = HTMLFormElement.prototype; link; link = Object.getPrototypeOf(link)) {
    for (const name of Object.getOwnPropertyNames(link)) members.add(name);
  }
  const fields = [...members].map((name) => `<input name="${name}" value="v">`).join('');
  const form = (directives, more = '') => `<form ${directives}>${fields}${more}</form>`;
  const fire = (node, name) => call(node, 'dispatchEvent', new Event(name, { bubbles: true }));
  afterEach(() => expect(logged).to.eql([]));

  it('takes attributes, classes and styles', async () => {
    const page = await live(
      form(`:title="a" :class="a" :style="{ color: a }" :="{ lang: a }" :hidden="on" :inert="on && 1"
            :open="on" :value="a" :checked="on" :action="'/' + a"`),
      { a: 'red', on: true },
    );
    const names = ['title', 'class', 'lang', 'value', 'action', 'style', 'hidden', 'inert', 'open'];
    const shown = () => names.map((name) => call(page.$('form'), 'getAttribute', name));
    expect(shown()).to.eql(['red', 'red', 'red', 'red', '/red', 'color: red;', '', '', '']);
    await page.patch(replace('/a', 'tan'), replace('/on', false));
    expect(shown()).to.eql(['tan', 'tan', 'tan', 'tan', '/tan', 'color: tan;', null, null, null]);
  });

  it('comes and goes under :if, :each and :scope', async () => {
    const page = await live(
      form(':each="row in rows" :scope="{ n: row }" :title="n" :onclick="n++"') +
        form(':if="rows.length > 1"'),
      { rows: [1, 2] },
    );
    expect(page.$$('form').length).to.equal(3);
    await page.patch({ op: 'remove', path: '/rows/0' });
    expect(page.$$('form').map((row) => read(row, 'title'))).to.eql(['2']);
  });

  it('hears events through modifiers and sequences', async () => {
    const page = await live(
      `<div :scope="{ heard: '' }"><p :text="heard"></p>${form(
        `:ona="heard += 'a'" :onb.self="heard += 'b'" :onc.window="heard += 'c'" :ond.parent="heard += 'd'"
         :one.away="heard += 'e'" :onf..ong="heard += 'f'" :change="heard += '!'"`,
        `<i :onh.parent="heard += 'h'"></i>`,
      )}</div>`,
    );
    for (const name of [...'abcdefh', 'change']) fire(page.$('form'), name);
    fire(page.$('p'), 'e');
    await nextTask();
    expect(page.$('p').textContent).to.equal('abcdfh!e');
  });

  it('is handed whole to :ref, :mount and :fx', async () => {
    const taken = (window.taken = []);
    await live(
      form(`:ref="node => taken.push(node)" :mount="node => taken.push(node)" :fx="taken.push(this)"
            :intersect="0" :resize="0"`).replaceAll('taken', 'window.taken'),
    );
    expect(taken.map((node) => node === document.forms[0])).to.eql([true, true, true]);
  });

  it('goes through a portal, and is the target of one', async () => {
    const outside = add(form('id="outside"')).firstChild;
    const page = await live(`<div :if="shown">${form(':portal="to"')}</div>`, {
      shown: true,
      to: '#outside',
    });
    const isOutside = () => !!call(outside, 'querySelector', 'form');
    expect([isOutside(), page.$$('form').length]).to.eql([true, 0]);
    await page.patch(replace('/to', null));
    expect([isOutside(), page.$$('form').length]).to.eql([false, 1]);
    await page.patch(replace('/to', '#outside'));
    await page.patch(replace('/shown', false));
    expect([isOutside(), page.$$('form').length]).to.eql([false, 0]);
  });

  it('is shown by :html, disarmed', async () => {
    const page = await live('<div :html="h"></div>', {
      h: form('action="javascript:run()" onclick="run()"'),
    });
    expect(call(page.$('form'), 'getAttributeNames')).to.eql([]);
  });

  it('is sent', async () => {
    const page = await live(
      form('data-id="1" :sendsubmit="save" :sendinput="edit" :sendclick="pick" :optimistic="n = 1"'),
      { n: 0 },
    );
    const entries = [...members].map((name) => [name, 'v']);
    call(page.$('form'), 'requestSubmit');
    expect(Object.entries((await page.server.event())[1])).to.eql(entries);
    type(page.$('input'), '');
    expect(Object.entries((await page.server.event())[1])).to.eql(entries);
    call(page.$('form'), 'click');
    expect(await page.server.event()).to.eql(['pick', { id: '1' }]);
  });
});

describe('SVG attributes with capitals', () => {
  const names = ['viewBox', 'preserveAspectRatio', 'stdDeviation', 'attributeName', 'refX', 'gradientUnits'];

  for (const [way, directives] of [
    ['by name', names.map((name) => `:${name}="v"`).join(' ') + ' :stroke-width="v"'],
    ['by spread', `:="{ ${names.map((name) => `${name}: v`)}, strokeWidth: v }"`],
  ]) {
    it(`are set and removed ${way}`, async () => {
      const page = await live(`<svg><g :if="true" refX="0" ${directives}></g></svg>`, { v: '1' });
      expect(page.$('g').getAttributeNames()).to.have.members([...names, 'stroke-width']);
      expect(page.$('g').getAttribute('refX')).to.equal('1');
      await page.patch(replace('/v', null));
      expect(page.$('g').getAttributeNames()).to.eql([]);
    });
  }

  it('are ordinary names outside SVG', async () => {
    const page = await live('<p :="{ refX: 1 }"></p>');
    expect(page.$('p').getAttributeNames()).to.eql(['ref-x']);
  });
});

describe('autofocus on an element that appears later', () => {
  async function focusedAfter(later, before = '<button id="before"></button>') {
    const page = await live(`${before}<template :if="shown">${later}</template>`, { shown: false });
    page.$('#before').focus();
    await page.patch(replace('/shown', true));
    return document.activeElement.id;
  }

  it('takes focus from a button or a checkbox', async () => {
    expect(await focusedAfter('<p><input id="a" autofocus></p>')).to.equal('a');
    expect(await focusedAfter('<input id="b" autofocus>', '<input id="before" type="checkbox">')).to.equal(
      'b',
    );
  });

  it('goes to the first that can take it', async () => {
    const later = `<input hidden autofocus><input :autofocus="false"><button id="a" :autofocus="true"></button>
                   <button autofocus></button>`;
    expect(await focusedAfter(later)).to.equal('a');
  });

  for (const field of [
    '<input id="before">',
    '<textarea id="before"></textarea>',
    '<p id="before" contenteditable></p>',
  ]) {
    it(`leaves the caret in ${field}`, async () => {
      expect(await focusedAfter('<input autofocus>', field)).to.equal('before');
    });
  }
});
