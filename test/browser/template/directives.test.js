import { expect, live, logged, once, replace, type, until } from '../support/index.js';

customElements.define(
  'fancy-card',
  class extends HTMLElement {
    items = null;
    disabled = true;
  },
);

describe('scope', () => {
  it('has the standard globals, $live, and nothing else of the window', async () => {
    const page = await live(
      `<p :text="[Math.max(1, 2), JSON.stringify(a), typeof document, $live.status, $live.pending, name, top, status, toString].join()"></p>`,
      { a: { b: [1] } },
    );
    expect(page.text()).to.equal('2,{"b":[1]},object,live,0,,,,');
  });

  it('keeps server state read-only', async () => {
    const page = await live(
      '<a :onclick="n = 2" :text="n"></a><b :onclick="user.n = 2" :text="user.n"></b>',
      { n: 1, user: { n: 1 } },
    );
    page.$('a').click();
    page.$('b').click();
    expect(page.text()).to.equal('11');
    expect(logged).to.have.length(2);
    for (const line of logged) expect(line).to.contain('read-only');
  });

  it('holds local state in :scope, which patches leave alone', async () => {
    const page = await live(
      `<div :scope="{ count: 0, picked: [], label: title }">
         <button :onclick="count++, picked.push(count)"></button><p :text="label + count + picked.join('')"></p>
       </div>`,
      { title: 'a' },
    );
    page.$('button').click();
    page.$('button').click();
    await page.patch(replace('/title', 'b'));
    expect(page.text()).to.equal('b212');
  });

  it('gives each row its own undeclared names', async () => {
    const page = await live('<p :each="x in 2" :onclick="shown = !shown"><b :if="shown" :text="x"></b></p>');
    page.$$('p')[1].click();
    expect(page.text()).to.equal('2');
  });
});

describe('attributes', () => {
  it('set, clear and spell out', async () => {
    const page = await live('<button :disabled="n" :aria-pressed="n > 0" :title="t" :="extra"></button>', {
      n: 1,
      t: 'x',
      extra: { dataOne: 1 },
    });
    expect(page.element.innerHTML).to.equal(
      '<button disabled="" aria-pressed="true" title="x" data-one="1"></button>',
    );
    await page.set({ n: 0, extra: {} });
    expect(page.element.innerHTML).to.equal('<button aria-pressed="false"></button>');
  });

  it(':class and :style leave what the markup has', async () => {
    const page = await live('<p class="a" :class="c" style="top: 0px" :style="s"></p>', {
      c: ['a', 'b'],
      s: { fontSize: '2px', '--x': 1 },
    });
    expect([page.$('p').className, page.$('p').style.cssText]).to.eql([
      'a b',
      'top: 0px; font-size: 2px; --x: 1;',
    ]);
    await page.set({});
    expect([page.$('p').className, page.$('p').style.cssText]).to.eql(['a', 'top: 0px;']);
  });
});

describe("sprae's own directives and modifiers", () => {
  it('run against the state, on elements that are in the page', async () => {
    window.seen = [];
    const page = await live(
      `<div :if="on"><input :ref="field" :mount="el => window.seen.push(el.isConnected)"><p :hidden="n > 1" :fx="window.seen.push(n)"></p>
       <b :text="field?.localName"></b><i :text.once="n"></i></div>`,
      { on: true, n: 1 },
    );
    await page.patch(replace('/n', 2));
    expect(window.seen).to.eql([true, 1, 2]);
    expect([page.$('p').hidden, page.$('b').textContent, page.$('i').textContent]).to.eql([
      true,
      'input',
      '1',
    ]);
  });

  it('let a local assignment clear a field that is being edited', async () => {
    const page = await live(
      `<p :scope="{ q: '' }"><input :value="q" :change="v => q = v"><b :text="q" :onclick="q = ''"></b></p>`,
    );
    type(page.$('input'), 'abc');
    expect(page.text()).to.equal('abc');
    page.$('b').click();
    expect(page.$('input').value).to.equal('');
  });

  it('stop listening to the window when their block goes', async () => {
    window.presses = 0;
    const page = await live('<p :if="on" :onkeydown.window.enter="window.presses++"></p>', { on: true });
    const press = (key) => window.dispatchEvent(new KeyboardEvent('keydown', { key }));
    press('Enter');
    press('a');
    await page.patch(replace('/on', false));
    press('Enter');
    expect(window.presses).to.equal(1);
  });
});

describe('other custom elements', () => {
  it('get plain data as properties, again when it changes inside, and data-* as attributes', async () => {
    const page = await live(
      '<fancy-card :items="xs" :disabled="off" :data-id="xs[0].id" :tone="tone" :sendclick="pick"><p :text="tone"></p></fancy-card>',
      { xs: [{ id: 7, n: 1 }], off: false, tone: 'warm' },
    );
    const card = page.$('fancy-card');
    const before = card.items;
    expect([card.disabled, card.getAttribute('data-id'), card.getAttribute('tone'), page.text()]).to.eql([
      false,
      '7',
      'warm',
      'warm',
    ]);
    await page.patch(replace('/xs/0/n', 2));
    expect(structuredClone([before, card.items])).to.eql([[{ id: 7, n: 1 }], [{ id: 7, n: 2 }]]);
    page.$('p').click();
    expect(await page.server.event()).to.eql(['pick', { id: '7' }]);
  });

  for (const bare of [false, true]) {
    it(`a nested <live-template> owns its content (${bare ? 'bare' : 'wrapped'})`, async () => {
      const page = await live(
        '<b :text="who"></b><live-template :url="url" :topic="topic"><i :text="who"></i></live-template>',
        { who: 'outer' },
        { bare },
      );
      await page.set({ who: 'outer', url: page.server.url, topic: 'inner:1' });
      expect(page.text()).to.equal('outer');
      expect((await page.server.accept({ who: 'inner' })).topic).to.equal('inner:1');
      await until(() => page.text() === 'outerinner');
    });
  }
});

describe('a broken expression', () => {
  it('gets one error that names it, and the rest keeps rendering', async () => {
    const page = await live(
      '<p :each="x in xs"><b id="who" :text="x.user.name"></b><i :text="x.n +* 1"></i><u :text="x.n"></u></p>',
      { xs: [{ n: 1 }, { n: 2 }] },
    );
    await page.patch({ op: 'add', path: '/xs/-', value: { n: 3 } });
    expect(page.text()).to.equal('123');
    expect(logged).to.have.length(2);
    expect(logged[0]).to.contain('<b#who :text="x.user.name">');
    expect(logged[1]).to.contain('<i :text="x.n +* 1">');
    await page.patch({ op: 'add', path: '/xs/0/user', value: { name: 'a' } });
    expect(page.text()).to.equal('a123');
  });

  it('is a livestate-error too, as are a bad :each and a stray :else', async () => {
    const page = await live('<div :if="on"><p :each="xs"></p><p :else></p></div>');
    const [{ detail }] = await Promise.all([once(page.element, 'livestate-error'), page.set({ on: true })]);
    expect(detail.code).to.equal('template');
    expect(logged.join()).to.contain('item in list').and.contain('must follow');
  });

  it('does not run in a block that the same patch removes', async () => {
    const page = await live('<p :if="user && on"><b :text="user.name"></b></p>', {
      user: { name: 'a' },
      on: true,
    });
    await page.patch(replace('/user', null));
    expect([page.text(), logged]).to.eql(['', []]);
  });
});
