import { expect, live, logged, replace, type, until } from '../support/index.js';

async function sent(template, act, options) {
  const page = await live(template, { person: { id: 7 } }, options);
  act(page);
  return page.server.event();
}

const submit = (fields) =>
  sent(`<form :sendsubmit="save">${fields}</form>`, ({ $ }) => $('form').requestSubmit()).then(
    ([, payload]) => payload,
  );

describe('pages written for @launchscout/live-template 0.5', () => {
  it('run its todo list', async () => {
    const page = await live(
      `<ul><li :each="todo in todos" :text="todo"></ul>
       <form :onsubmit="sendEvent('add-todo')"><input :value="new_todo" name="todo" /><button>Add</button></form>`,
      { todos: ['a'] },
      { bare: true },
    );
    type(page.$('input'), 'Milk');
    page.$('button').click();
    expect(await page.server.event()).to.eql(['add-todo', { todo: 'Milk' }]);
    await page.patch({ op: 'add', path: '/todos/1', value: 'Milk' });
    expect([page.text(), page.$('input').value, logged]).to.eql(['aMilk Add', '', []]);
  });

  it('send data-* from a link, which is not followed', async () => {
    const link =
      '<a href="#gone" :sendclick="edit-person" :data-id="person.id" data-sort-key="x"><b>go</b></a>';
    expect(await sent(link, ({ $ }) => $('b').click())).to.eql(['edit-person', { id: '7', sortKey: 'x' }]);
    expect(location.hash).to.equal('');
  });

  it('open and close a dialog', async () => {
    const page = await live('<dialog :open="editing"></dialog>', { editing: false });
    await page.patch(replace('/editing', true));
    expect(page.$('dialog').open).to.equal(true);
    await page.patch(replace('/editing', null));
    expect(page.$('dialog').open).to.equal(false);
  });

  it('send custom events, with detail over data-*', async () => {
    const page = await live(
      '<p data-a="1" data-b="2" :sendbar="one" :sendbig-bang="two" :sendmyevent="three"></p>',
      {},
      { attributes: 'custom-events="bar,big-bang, myEvent"' },
    );
    page.$('p').dispatchEvent(new CustomEvent('bar', { detail: { b: 3 } }));
    page.$('p').dispatchEvent(new CustomEvent('big-bang'));
    page.$('p').dispatchEvent(new CustomEvent('myEvent', { detail: 5 }));
    expect(await page.server.event()).to.eql(['one', { a: '1', b: 3 }]);
    expect(await page.server.event()).to.eql(['two', { a: '1', b: '2' }]);
    expect(await page.server.event()).to.eql(['three', { a: '1', b: '2', detail: 5 }]);
  });
});

describe('payloads', () => {
  it('sendEvent sends a payload or a DOM event at once', async () => {
    const click = ({ $ }) => $('a').click();
    expect(await sent(`<a :onclick="sendEvent('x', { person })"></a>`, click)).to.eql([
      'x',
      { person: { id: 7 } },
    ]);
    expect(await sent(`<a data-n="1" :onclick.debounce-5="e => sendEvent('x', e)"></a>`, click)).to.eql([
      'x',
      { n: '1' },
    ]);
  });

  it('input sends one field, or all of a form', async () => {
    const fields = '<input name="a"><input name="b" value="2">';
    const edit = ({ $ }) => type($('input'), '1');
    expect(await sent('<input name="a" :sendinput="x">', edit)).to.eql(['x', { a: '1' }]);
    expect(await sent(`<fieldset :sendinput="x">${fields}</fieldset>`, edit)).to.eql(['x', { a: '1' }]);
    expect(await sent(`<form :sendinput="x">${fields}</form>`, edit)).to.eql(['x', { a: '1', b: '2' }]);
  });

  it('a lone checkbox is true or false', async () => {
    expect(
      await submit(
        '<input type="checkbox" name="a" value="yes" checked><input type="hidden" name="b" value="0"><input type="checkbox" name="b">',
      ),
    ).to.eql({ a: true, b: false });
    const rows = '<input :each="n in 2" type="checkbox" name="done" :sendchange="x">';
    expect(await sent(rows, ({ $ }) => $('input').click())).to.eql(['x', { done: true }]);
  });

  for (const chosen of [[], ['a'], ['a', 'b']]) {
    it(`groups, multiple selects and [] names are lists of ${chosen.length}`, async () => {
      const mark = (value, word) => `value="${value}" ${chosen.includes(value) ? word : ''}`;
      const boxes = ['a', 'b'].map(
        (value) => `<input type="checkbox" name="group" ${mark(value, 'checked')}>`,
      );
      const options = ['a', 'b'].map((value) => `<option ${mark(value, 'selected')}></option>`);
      const texts = chosen.map((value) => `<input name="texts[]" value="${value}">`);
      const payload = await submit(
        `${boxes}<select multiple name="many">${options}</select>${texts}<input type="checkbox" name="one[]" ${mark('a', 'checked')}>`,
      );
      expect(payload).to.eql({
        group: chosen,
        many: chosen,
        one: chosen.slice(0, 1),
        ...(chosen.length && { texts: chosen }),
      });
    });
  }

  it('leaves out disabled fields, and bears any name', async () => {
    const fields =
      '<input name="elements" value="1"><input name="constructor" value="2"><input type="checkbox" name="off" disabled><input type="radio" name="r" value="x" checked>';
    expect(await submit(fields)).to.eql({ elements: '1', constructor: '2', r: 'x' });
  });

  it('has the pressed button, also from outside the form', async () => {
    const form =
      '<form id="f" :sendsubmit="x"><button name="do" value="save"></button></form><button form="f" name="do" value="drop" id="out"></button>';
    expect(await sent(form, ({ $ }) => $('#out').click())).to.eql(['x', { do: 'drop' }]);
  });

  it('a chosen file is a clear error where the server takes none', async () => {
    const page = await live(
      '<form :sendsubmit="x"><input type="file" name="photo"></form><p :text="$live.error"></p>',
    );
    const transfer = new DataTransfer();
    transfer.items.add(new File(['x'], 'x.txt'));
    page.$('input').files = transfer.files;
    page.$('form').requestSubmit();
    await until(page.text);
    expect(page.text()).to.contain('file in "photo"');
    expect(page.element.liveState.pending).to.equal(0);
  });
});

describe('against a plain LiveState server', () => {
  it('a field is the visitor’s until a state message has come for its last edit', async () => {
    const page = await live('<input name="q" :value="q" :sendinput="search">', { q: '' });
    const input = page.$('input');
    type(input, 'cart');
    type(input, 'wheel');
    await page.patch(replace('/q', 'cart'));
    expect([input.value, input.getAttribute('aria-busy')]).to.eql(['cartwheel', 'true']);
    await page.patch(replace('/q', 'CARTWHEEL'));
    expect([input.value, input.getAttribute('aria-busy')]).to.eql(['CARTWHEEL', null]);
  });

  it('.reset clears unbound fields, except what was typed since', async () => {
    const page = await live('<form :sendsubmit.reset="x"><input name="a"><input name="b"></form>');
    const [a, b] = page.$$('input');
    type(a, '1');
    page.$('form').requestSubmit();
    type(b, 'later');
    await page.patch();
    expect([a.value, b.value]).to.eql(['', 'later']);
  });
});

describe('bound choices', () => {
  it('a select is right when its options and value change together', async () => {
    const page = await live(
      '<select :value="v"><option :each="o in os" :value="o" :text="o"></option></select>',
      { os: ['a', 'b'], v: 'b' },
    );
    expect(page.$('select').value).to.equal('b');
    await page.set({ os: ['x', 'y', 'z'], v: 'z' });
    expect(page.$('select').value).to.equal('z');
    await page.set({ os: ['z', 'x', 'y'], v: 'z' });
    expect(page.$('select').value).to.equal('z');
  });

  it('a picked option survives a change of the options', async () => {
    const page = await live('<select :value="v"><option :each="o in os" :text="o"></option></select>', {
      os: ['a', 'b'],
      v: 'a',
    });
    page.$('select').value = 'b';
    page.$('select').dispatchEvent(new Event('input'));
    await page.set({ os: ['b', 'c', 'a'], v: 'c' });
    expect(page.$('select').value).to.equal('b');
  });

  it('a picked radio button survives a patch', async () => {
    const page = await live(
      '<input type="radio" name="r" value="a" :value="v"><input type="radio" name="r" value="b" :value="v"><input type="radio" name="r" value="c" :value="v">',
      { v: 'a' },
    );
    page.$$('input')[1].click();
    await page.set({ v: 'c' });
    expect(page.$(':checked').value).to.equal('b');
  });

  it(':checked leaves :value to name the box', async () => {
    const page = await live('<input type="checkbox" :each="t in all" :value="t" :checked="on.includes(t)">', {
      all: ['a', 'b'],
      on: ['b'],
    });
    expect(page.$$(':checked').map(({ value }) => value)).to.eql(['b']);
  });
});

describe('an edit that a modifier holds back', () => {
  it('is sent before any later event', async () => {
    const page = await live('<input name="note" :sendinput.debounce-9000="edit"><a :sendclick="next"></a>');
    type(page.$('input'), 'a');
    page.$('a').click();
    expect([await page.server.event(), await page.server.event()]).to.eql([
      ['edit', { note: 'a' }],
      ['next', {}],
    ]);
  });

  it('is not replaced by another field’s, under one wrapper', async () => {
    const page = await live(
      '<fieldset :sendinput.debounce-50="edit"><input name="a"><input name="b"></fieldset>',
    );
    for (const field of page.$$('input')) for (const letter of 'xy') type(field, letter);
    expect([await page.server.event(), await page.server.event()]).to.eql([
      ['edit', { a: 'xy' }],
      ['edit', { b: 'xy' }],
    ]);
  });
});

describe('a bound field follows the server again', () => {
  it('after a click on a box in a row that sends', async () => {
    const page = await live('<p :sendclick="toggle"><input type="checkbox" :checked="done"></p>', {
      done: false,
    });
    page.$('input').click();
    await page.patch(replace('/done', true));
    await page.patch(replace('/done', false));
    expect(page.$('input').checked).to.equal(false);
  });

  it('after an edit that was undone, but not after one that stands', async () => {
    const page = await live('<input :value="a"><input :value="a">', { a: 'old' });
    const [undone, edited] = page.$$('input');
    type(undone, '');
    type(edited, '!');
    for (const field of [undone, edited]) field.dispatchEvent(new Event('blur'));
    await page.patch(replace('/a', 'new'));
    expect([undone.value, edited.value]).to.eql(['new', 'old!']);
  });

  it('when its bounds change', async () => {
    const page = await live('<input type="range" :value="n" :max="max">', { n: 150, max: 200 });
    expect(page.$('input').value).to.equal('150');
    await page.patch(replace('/max', 50));
    await page.patch(replace('/max', 200));
    expect(page.$('input').value).to.equal('150');
  });
});
