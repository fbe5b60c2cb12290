import { seeded } from '../../support/random.js';
import { expect, live, logged, writesDuring } from '../support/index.js';

const TEMPLATE = `
  <p :each="row in rows" :text="row.name"></p>
  <b :each="row in rows" :text="$ + row.name"></b>
  <i :each="word in words" :text="word"></i>
  <u :text="rows.length + ':' + rows[3]?.name"></u>`;

function generator(seed) {
  const { below, pick } = seeded(seed);
  let serial = 0;
  const word = () => pick(['a', 'b', 'c']);
  // Some rows have no id, and some share one.
  const row = () => ({ id: pick([undefined, below(3), ++serial, ++serial]), name: `n${++serial}` });

  function operations(list, length, make) {
    return Array.from({ length: below(6) }, () => {
      const op = length ? pick(['add', 'remove', 'remove', 'replace', 'move', 'copy', 'field']) : 'add';
      const from = `${list}/${below(length || 1)}`;
      if (op === 'field') return { op: 'replace', path: make === row ? `${from}/name` : from, value: word() };
      if (op === 'add' || op === 'copy') length++;
      const path = `${list}/${below(length)}`;
      if (op === 'remove') length--;
      return { op, from, path, value: make() };
    });
  }

  return {
    state: () => ({ rows: Array.from({ length: 12 }, row), words: Array.from({ length: 5 }, word) }),
    patch: ({ rows, words }) => [
      ...operations('/rows', rows.length, row),
      ...operations('/words', words.length, word),
    ],
  };
}

const numbered = (length) => Array.from({ length }, (_, id) => ({ id, name: `n${id}` }));

describe('rows that a patch drives', () => {
  for (let seed = 1; seed <= 5; seed++) {
    it(`show the state, and untouched rows keep their nodes (seed ${seed})`, async () => {
      const { state, patch } = generator(seed);
      const page = await live(TEMPLATE, state());
      const texts = (selector) => page.$$(selector).map((node) => node.textContent);
      for (let step = 0; step < 40; step++) {
        const before = page.element.state.rows;
        const nodes = page.$$('p');
        await page.patch(...patch(page.element.state));
        const { rows, words } = page.element.state;
        expect(texts('p')).to.eql(rows.map(({ name }) => name));
        expect(texts('b')).to.eql(rows.map(({ name }, index) => index + name));
        expect(texts('i')).to.eql(words);
        expect(texts('u')).to.eql([`${rows.length}:${rows[3]?.name}`]);
        page.$$('p').forEach((node, index) => {
          const row = rows[index];
          const isUnique = [...before, ...rows].every((other) => other === row || other.id !== row.id);
          if (isUnique && before.includes(row)) expect(node === nodes[before.indexOf(row)]).to.equal(true);
        });
      }
      expect(logged).to.eql([]);
    });
  }

  it('moves only the row that the patch moves', async () => {
    const page = await live('<p :each="row in rows" :text="row.name"></p>', { rows: numbered(50) });
    const writes = await writesDuring(page.element, () =>
      page.patch({ op: 'move', from: '/rows/40', path: '/rows/2' }),
    );
    expect(writes.flatMap((write) => [...write.addedNodes]).map((node) => node.textContent)).to.eql(['n40']);
  });

  it('follows a patch of very many operations', async () => {
    const page = await live('<p :each="row in rows" :text="row.name"></p>', { rows: numbered(300) });
    await page.patch(...numbered(150).map(({ id }) => ({ op: 'remove', path: `/rows/${id}` })));
    expect(page.text()).to.equal(page.element.state.rows.map(({ name }) => name).join(''));
  });

  it('has the right index for an expression that first reads it after rows have moved', async () => {
    const page = await live('<p :each="row in rows" :text="on ? $ : row.name"></p>', { rows: numbered(4) });
    await page.patch({ op: 'remove', path: '/rows/0' });
    await page.patch({ op: 'add', path: '/on', value: true });
    expect(page.text()).to.equal('012');
    await page.patch({ op: 'move', from: '/rows/0', path: '/rows/2' });
    expect(page.text()).to.equal('012');
  });
});
