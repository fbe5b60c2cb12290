import { expect, live, logged, replace } from '../support/index.js';
import { DAMAGE } from '../support/damage.js';

const rows = (...ids) => ids.map((id) => ({ id }));

describe('other code on the page', () => {
  for (const [name, damage] of Object.entries(DAMAGE)) {
    it(`that ${name} text nodes leaves nothing stale, and costs no sibling`, async () => {
      const page = await live(
        '<p>Hi <template :text="name"></template>! <template :if="isNew">New <b>here</b></template> <i>end</i></p>',
        { name: 'A', isNew: true },
      );
      damage(page.$('p'));
      await page.patch(replace('/name', 'B'));
      expect(page.text()).to.equal('Hi B! New here end');
      damage(page.$('p'));
      await page.patch(replace('/isNew', false));
      expect(page.text()).to.equal('Hi B! end');
      damage(page.$('p'));
      await page.patch(replace('/isNew', true));
      expect([page.text(), logged]).to.eql(['Hi B! New here end', []]);
    });
  }

  it('keeps an element that it has added', async () => {
    const page = await live('<ul><li :each="row in rows" :text="row.id"></li></ul>', { rows: rows(1) });
    page.$('ul').prepend(Object.assign(document.createElement('li'), { textContent: 'own' }));
    await page.patch({ op: 'add', path: '/rows/1', value: { id: 2 } });
    expect(page.text()).to.equal('own12');
  });

  it('has its move of a row undone by the answer, also across lists', async () => {
    const page = await live('<ul :each="list in lists"><li :each="row in list" :text="row.id"></li>|</ul>', {
      lists: [rows(1, 2, 3), rows(4)],
    });
    const [one, , three] = page.$$('li');
    one.before(three);
    page.$$('ul')[1].prepend(one);
    const answered = page.element.liveState.pushEvent('move');
    await page.server.event();
    await Promise.all([page.patch(), answered]);
    expect([page.text(), page.$('li') === one]).to.eql(['123|4|', true]);
  });

  it('cannot bring back a row that was removed while it held it', async () => {
    const page = await live('<ul><li :each="row in rows" :text="row.id"></li></ul>', { rows: rows(1, 2) });
    const held = page.$('li');
    await page.patch({ op: 'remove', path: '/rows/0' });
    page.$('ul').append(held);
    const answered = page.element.liveState.pushEvent('move');
    await page.server.event();
    await Promise.all([page.patch(), answered]);
    expect(page.text()).to.equal('2');
  });

  it('has a move that the server accepts shown once', async () => {
    const page = await live('<ul :each="list in lists"><li :each="row in list" :text="row.id"></li>|</ul>', {
      lists: [rows(1, 2), rows(3)],
    });
    page.$$('ul')[1].prepend(page.$('li'));
    await page.patch({ op: 'move', from: '/lists/0/0', path: '/lists/1/0' });
    expect(page.text()).to.equal('2|13|');
  });
});

it("a row that is a form goes, whatever its fields' names", async () => {
  const names = [
    'remove',
    'firstChild',
    'nextSibling',
    'parentNode',
    'nodeType',
    'childNodes',
    'insertBefore',
  ];
  const fields = names.map((name) => `<input name="${name}">`).join('');
  const page = await live(`<form :each="row in rows">${fields}<b :if="row" :text="row.id"></b></form>`, {
    rows: rows(1, 2, 3),
  });
  await page.patch({ op: 'remove', path: '/rows/1' }, { op: 'move', from: '/rows/1', path: '/rows/0' });
  expect([page.text(), logged]).to.eql(['31', []]);
});

it('a <template> works inside an <svg>', async () => {
  const page = await live(
    '<svg><template :each="n in 3"><circle :r="n"/></template><template :if="on"><text><template :text="on"></template></text></template></svg>',
    { on: 'yes' },
  );
  expect([page.$$('circle').map((circle) => circle.r.baseVal.value), page.text()]).to.eql([[1, 2, 3], 'yes']);
});

describe(':html', () => {
  for (const tag of ['div', 'template']) {
    it(`on a <${tag}> keeps what did not change, and the selection in it`, async () => {
      const page = await live(`<${tag} :html="text"></${tag}>`, { text: '<p>One</p>\n<p>Tw</p>' });
      const [first, second] = page.$$('p');
      getSelection().setBaseAndExtent(first.firstChild, 1, second.firstChild, 1);
      const selected = String(getSelection());
      await page.patch(replace('/text', '<h2>Top</h2>\n<p>One</p>\n<p>Two <b>more</b></p>'));
      expect([page.text(), String(getSelection())]).to.eql(['Top One Two more', selected]);
      await page.patch(replace('/text', '<p class="x">One</p>'));
      expect(page.$$('h2, p').map((node) => node.outerHTML)).to.eql(['<p class="x">One</p>']);
    });
  }
});
