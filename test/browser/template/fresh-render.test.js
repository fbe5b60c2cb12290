import { seeded } from '../../support/random.js';
import { DAMAGE } from '../support/damage.js';
import { expect, live, logged, puppet } from '../support/index.js';

const TEMPLATE = `
  <h1 :text="title" :class="{ long: groups.length > 2 }" class="head" :style="info?.on ? { color: 'red' } : {}"></h1>
  <p :if="info"><b :text="info.name"></b><i :if="info.on" :text="info.tags.join()"></i></p>
  <p :else :if="groups.length" :text="groups[0].name"></p>
  <p :else>nothing</p>
  <section :each="(group, g) in groups" :data-id="group.id" :title="g + group.name">
    <template :each="tag, t in group.tags"><u :text="t"></u><s :if="tag !== 'a'" :text="tag"></s></template>
    <li :each="row in group.rows" :if="row.on" :key="row.name" :text="group.name + row.name"></li>
    <ol :scope="{ first: group.rows[0] }"><li :text="first?.name"></li></ol>
    <dd :each="row in group.rows.filter(row => !row.on)"><em :each="tag in row.tags" :text="tag"></em></dd>
  </section>
  <dt :each="(value, key) in byName" :text="key + value.name"></dt>
  <template :text="JSON.stringify(byName)"></template>`;

function generator(seed) {
  const { below, pick } = seeded(seed);
  const word = () => pick(['a', 'b', 'c', 'd']);
  const list = (make) => Array.from({ length: below(4) }, make);
  // Some rows have no id, and some share one.
  const row = () => ({
    ...(below(3) ? { id: below(6) } : {}),
    name: word(),
    on: !below(2),
    tags: list(word),
  });
  const group = () => ({ ...row(), rows: list(row) });
  const state = () => ({ title: word(), info: row(), groups: list(group), byName: { a: row() } });

  function changeList(path, items, make) {
    const at = below(items.length || 1);
    const kind = items.length ? pick(['add', 'remove', 'move', 'replace', 'copy']) : 'add';
    const to = `${path}/${below(items.length + (kind === 'add' || kind === 'copy' ? 1 : 0))}`;
    return { op: kind, from: `${path}/${at}`, path: to, value: make() };
  }

  function changeRow(path, current) {
    return pick([
      () => ({ op: 'replace', path: `${path}/name`, value: word() }),
      () => ({ op: 'replace', path: `${path}/on`, value: !current.on }),
      () => ({ op: 'add', path: `${path}/id`, value: below(6) }),
      () => changeList(`${path}/tags`, current.tags, word),
    ])();
  }

  function change({ info, groups, byName }) {
    const g = below(groups.length || 1);
    const r = below(groups[g]?.rows.length || 1);
    const key = word();
    const choices = [
      () => ({ op: 'replace', path: '/info', value: below(2) ? row() : null }),
      () => changeList('/groups', groups, group),
      () => ({ op: byName[key] ? 'remove' : 'add', path: `/byName/${key}`, value: row() }),
      info && (() => changeRow('/info', info)),
      byName[key] && (() => changeRow(`/byName/${key}`, byName[key])),
      groups[g] && (() => changeRow(`/groups/${g}`, groups[g])),
      groups[g] && (() => changeList(`/groups/${g}/rows`, groups[g].rows, row)),
      groups[g]?.rows[r] && (() => changeRow(`/groups/${g}/rows/${r}`, groups[g].rows[r])),
    ];
    return pick(choices.filter(Boolean))();
  }

  return { state, change, below };
}

/** Markup with sorted attributes, whose order does not count. */
const describeNode = (node) =>
  node.nodeType === 3
    ? node.data
    : `<${node.localName} ${[...node.attributes].map((a) => `${a.name}=${a.value}`).sort()}>${contentOf(node)}</>`;
const contentOf = (node) => [...node.childNodes].map(describeNode).join('');

describe('after any patches, the DOM equals a fresh render', () => {
  for (let seed = 1; seed <= 10; seed++) {
    it(`seed ${seed}`, async () => {
      const { state, change, below } = generator(seed);
      const server = await puppet();
      const page = await live(TEMPLATE, state(), { server });
      for (let step = 0; step < 40; step++) {
        if (below(10)) await page.patch(change(page.element.state));
        else await page.set(below(2) ? state() : page.element.state);
        const fresh = await live(TEMPLATE, page.element.state, { server });
        expect(contentOf(page.element), `step ${step}`).to.equal(contentOf(fresh.element));
        fresh.element.remove();
      }
      expect(logged).to.eql([]);
    });
  }
});

/** What a reader sees. A stand-in for a text that has not changed since may stay. */
const visibleIn = (node) =>
  node.nodeType === 3
    ? node.data
    : /font|mark/.test(node.localName)
      ? [...node.childNodes].map(visibleIn).join('')
      : `<${node.localName}>${[...node.childNodes].map(visibleIn).join('')}</>`;

describe('it also does when other code swaps, merges and moves nodes', () => {
  for (let seed = 11; seed <= 16; seed++) {
    it(`seed ${seed}`, async () => {
      const { state, change, below } = generator(seed);
      const any = (list) => list[below(list.length)];
      const server = await puppet();
      const page = await live(TEMPLATE, state(), { server });
      for (let step = 0; step < 30; step++) {
        any(Object.values(DAMAGE))(any([page.element, ...page.$$('section')]));
        const rows = page.$$('section > li, dd, dt');
        const [row, target] = rows.length ? [any(rows), any(rows)] : [];
        if (row !== target && below(2)) target.before(row);
        const answered = page.element.liveState.pushEvent('moved');
        await server.event();
        await Promise.all([page.patch(change(page.element.state)), answered]);
        const fresh = await live(TEMPLATE, page.element.state, { server });
        expect(visibleIn(page.element), `step ${step}`).to.equal(visibleIn(fresh.element));
        fresh.element.remove();
      }
      expect(logged).to.eql([]);
    });
  }
});
