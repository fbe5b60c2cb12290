import { expect, isCsp, live, logged } from '../support/index.js';

const state = { xs: [3, 1, 2], o: { a: 1, constructor: 'c', __b: 2 }, s: 'a b' };
const show = async (expression) => (await live(`<p id="me" :text="${expression}"></p>`, state)).text();

describe('expressions', () => {
  const same = {
    '`${s}!`': 'a b!',
    'o.b?.c ?? 5': '5',
    '[...xs, 4].length': '4',
    '({ ...o, a: 2 }).a': '2',
    'xs.toSorted((a, b) => a - b).join()': '1,2,3',
    'new Date(0).toISOString()': '1970-01-01T00:00:00.000Z',
    "new Intl.NumberFormat('en').format(1000)": '1,000',
    "s.replace(/ /g, '-')": 'a-b',
    "typeof missing + ('a' in o)": 'undefinedtrue',
    'this.id': 'me',
    'await Promise.resolve(4)': '4',
  };
  for (const [expression, text] of Object.entries(same)) {
    it(expression, async () => expect(await show(expression)).to.equal(text));
  }

  // docs/templates.md lists the rest.
  const errorInCsp = {
    'Math.max(...xs)': '3',
    'xs.map(n => ({ n })).map(({ n }) => n).join()': '3,1,2',
    'Object.entries(o).map(([key]) => key)[0]': 'a',
    'o.b?.c.d ?? 6': '6',
    'xs.map((n, i, all, z = 1) => n + z).join()': '4,2,3',
  };
  for (const [expression, text] of Object.entries(errorInCsp)) {
    it(`${expression}, which is an error in the CSP bundle`, async () => {
      expect([await show(expression), logged.length]).to.eql(isCsp ? ['', 1] : [text, 0]);
    });
  }

  const notInCsp = { 'o.constructor': 'c', 'o.__b': '2' };
  for (const [expression, text] of Object.entries(notInCsp)) {
    it(`${expression}, except in the CSP bundle`, async () =>
      expect(await show(expression)).to.equal(isCsp ? '' : text));
  }
});
