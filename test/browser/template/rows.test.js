import { expect, fixture, live, replace, type, writesDuring } from '../support/index.js';

const rows = (...ids) => ids.map((id) => ({ id, label: `row ${id}` }));
const LIST = '<li :each="row in rows"><span :text="row.label"></span><input></li>';
const touched = (records) =>
  new Set(records.flatMap((record) => [...record.addedNodes, ...record.removedNodes]));

describe('a row keeps its nodes', () => {
  it('with its focus and typed text, when it moves', async () => {
    const page = await live(LIST, { rows: rows(1, 2, 3) });
    const input = page.$('input');
    input.focus();
    type(input, 'draft');
    await page.patch({ op: 'move', from: '/rows/0', path: '/rows/2' });
    expect(page.$$('input')[2]).to.equal(input);
    expect([document.activeElement === input, input.value]).to.eql([true, 'draft']);
  });

  it('with its focus, in a browser without moveBefore', async () => {
    const page = await live(`<ul>${LIST}</ul>`, { rows: rows(1, 2, 3) });
    page.$('ul').moveBefore = undefined;
    const input = page.$('input');
    input.focus();
    await page.patch({ op: 'move', from: '/rows/0', path: '/rows/2' });
    expect(page.$$('input').indexOf(document.activeElement)).to.equal(2);
  });

  it('by :key, through a whole new state', async () => {
    const page = await live('<p :each="x in xs" :key="x.code" :text="x.code"></p>', {
      xs: [{ code: 'a' }, { code: 'b' }],
    });
    const [a, b] = page.$$('p');
    await page.set({ xs: [{ code: 'b' }, { code: 'a' }] });
    expect(page.$$('p')).to.have.ordered.members([b, a]);
    expect(page.text()).to.equal('ba');
  });

  it('as the same object, when it has no id and one patch both shifts and changes it', async () => {
    const page = await live('<p :each="x in xs" :text="x.n"></p>', {
      xs: [{ n: 'a' }, { n: 'b' }, { n: 'c' }],
    });
    const [, b, c] = page.$$('p');
    await page.patch({ op: 'remove', path: '/xs/0' }, replace('/xs/1/n', 'z'));
    expect(page.$$('p')).to.have.ordered.members([b, c]);
    expect(page.text()).to.equal('bz');
  });

  it("through a LiveState server's rewrites by position", async () => {
    const { frames } = (await fixture('livestate-wire')).find(({ name }) => name === 'list-patches');
    const page = await live('<p :each="row in rows" :text="row.title"></p>', { todos: [] });
    const nodes = new Map();
    const texts = [];
    for (const { server } of frames.filter((frame) => frame.server?.[3] === 'state:patch')) {
      await page.patch(...server[4].patch);
      texts.push(page.text());
      for (const node of page.$$('p')) {
        expect(nodes.get(node.textContent) ?? node).to.equal(node);
        nodes.set(node.textContent, node);
      }
    }
    expect(texts).to.eql(['abc', 'zabc', 'zbc', 'cbz', '']);
  });
});

describe('a change costs what changed', () => {
  const many = () => ({ rows: rows(...Array(200).keys()) });

  it('one field is one write, from a patch or a whole state', async () => {
    const page = await live(LIST, many());
    expect(await writesDuring(page.element, () => page.patch(replace('/rows/7/label', 'x')))).to.have.length(
      1,
    );
    expect(await writesDuring(page.element, () => page.set(many()))).to.have.length(1);
  });

  it('adding, removing and swapping touch only those rows', async () => {
    const page = await live(LIST, many());
    const count = async (...patch) =>
      touched(await writesDuring(page.element, () => page.patch(...patch))).size;
    expect(await count({ op: 'add', path: '/rows/0', value: rows(-1)[0] })).to.equal(1);
    expect(await count({ op: 'remove', path: '/rows/50' })).to.equal(1);
    const swap = [
      { op: 'move', from: '/rows/1', path: '/rows/150' },
      { op: 'move', from: '/rows/149', path: '/rows/1' },
    ];
    expect(await count(...swap)).to.equal(2);
  });

  it('only the expressions that read the change run', async () => {
    const ran = [];
    window.note = (name, value) => (ran.push(name), value);
    const page = await live(
      `<p :text="window.note('name', user.name)"></p><p :text="window.note('age', user.age)"></p>
       <p :text="window.note('count', rows.length)"></p><p :text="window.note('either', flag ? a : b)"></p>
       <p :each="row in window.note('list', rows)" :text="window.note('row', row.label)"></p>`,
      { user: { name: 'a', age: 1 }, rows: rows(1, 2), flag: true, a: 1, b: 2 },
    );
    await page.patch(replace('/flag', false));
    ran.length = 0;
    await page.patch(replace('/user/age', 2), replace('/rows/1/label', 'x'), replace('/a', 5));
    expect(ran.sort()).to.eql(['age', 'row']);
  });
});

describe(':each', () => {
  it('takes objects, counts, "of", and a sorted copy', async () => {
    const page = await live(
      `<i :each="v, k in o" :text="k + v"></i>|<i :each="n of 3" :text="n"></i>|<i :each="x in xs.sort()" :text="x + $"></i>`,
      { o: { a: 1, b: 2 }, xs: ['b', 'a'] },
    );
    expect(page.text()).to.equal('a1b2|123|a0b1');
    expect(page.element.state.xs).to.eql(['b', 'a']);
  });

  it('works in tables and selects', async () => {
    const page = await live(
      '<table><tr :each="r in rows"><td :text="r.id"></td></tr></table><select><option :each="r in rows" :value="r.id"></option></select>',
      { rows: rows(1, 2) },
    );
    expect(page.$$('tbody > tr')).to.have.length(2);
    expect(page.$$('option').map(({ value }) => value)).to.eql(['1', '2']);
  });
});
