import { add, expect, live, logged, replace, until } from '../support/index.js';

describe(':use', () => {
  it('shows a part that sees its scope and uses itself', async () => {
    add(
      `<template id="note"><b :text="note.text"></b><i :each="note in note.replies" :use="note"></i></template>`,
    );
    const reply = (text, ...replies) => ({ id: text, text, replies });
    const page = await live('<div :each="note in notes" :use="note"></div>', {
      notes: [reply('a', reply('b'))],
    });
    await page.patch({ op: 'add', path: '/notes/0/replies/0/replies/0', value: reply('c') });
    expect([page.text(), page.$$('div > i > i > b').length, logged]).to.eql(['abc', 1, []]);
  });

  it("adds no element on a <template>, sees the index, and may be the element's own child", async () => {
    const markup = `<template id="cell"><u :text="$"></u></template><template><template :each="n in list" :use="cell"></template></template>`;
    const page = await live(markup, { list: [{ id: 1 }] }, { bare: true });
    await page.patch({ op: 'add', path: '/list/0', value: { id: 2 } });
    expect(page.element.innerHTML).to.equal('<u>0</u><u>1</u>');
  });

  it('names a part that is missing or endless, and the page goes on', async () => {
    add('<template id="loop"><p :use="loop"></p><p :use="loop"></p></template>');
    const page = await live('<p :use="nowhere"></p><p :use="loop"></p><b :text="n"></b>', { n: 1 });
    await page.patch(replace('/n', 2));
    expect(page.text()).to.equal('2');
    expect(logged.join()).to.match(/id="nowhere".*"loop" uses itself without end/);
  });
});

describe(':transition', () => {
  const rows = (...ids) => ids.map((id) => ({ id }));
  before(() => import('/dist/live-template.transition.js'));
  async function list() {
    add('<style>@keyframes fade { to { opacity: 0 } } .slow[data-leaving] { animation: fade 100s }</style>');
    return live('<p :each="row in rows" :text="row.id" :transition class="slow"></p>', {
      rows: rows(1, 2, 3),
    });
  }

  it('marks a new row for its first frame, but not the first render', async () => {
    const entered = [];
    const observer = new MutationObserver(() =>
      entered.push(...document.querySelectorAll('[data-entering]')),
    );
    observer.observe(document.body, { subtree: true, childList: true });
    const page = await list();
    await page.patch({ op: 'add', path: '/rows/3', value: { id: 4 } });
    observer.disconnect();
    await until(() => !page.$('[data-entering]'));
    expect([...new Set(entered)].map((row) => row.textContent)).to.eql(['4']);
  });

  it('keeps a row inert until its animation ends', async () => {
    const page = await list();
    await page.patch({ op: 'remove', path: '/rows/0' });
    const leaving = page.$('[data-leaving][inert]');
    expect(page.text()).to.equal('123');
    leaving.getAnimations()[0].finish();
    await until(() => page.text() === '23');
  });

  it('shows a row that comes back while it is leaving once, in its place', async () => {
    const page = await list();
    await page.patch({ op: 'remove', path: '/rows/0' });
    await page.patch({ op: 'add', path: '/rows/1', value: { id: 1 } });
    expect([page.text(), page.$('[inert]')]).to.eql(['213', null]);
  });

  it('lets the rows that move glide', async () => {
    const page = await list();
    const glided = [];
    for (const row of page.$$('p')) row.animate = () => glided.push(row.textContent);
    await page.patch({ op: 'move', from: '/rows/1', path: '/rows/0' });
    expect(glided).to.eql(['1', '2']);
  });

  it('removes at once what has no animation, and says when it stands alone', async () => {
    const page = await live('<p :if="on" :transition>on</p><p :else :transition>off</p><i :transition></i>', {
      on: true,
    });
    await page.patch(replace('/on', false));
    expect([page.text(), logged.length]).to.eql(['off', 1]);
    expect(logged[0]).to.contain('beside :if');
  });
});
