import { expect, live, logged, until } from '../support/index.js';

const formWith = (fields) =>
  live(`<form :sendsubmit.typed="save">${fields}</form><p :text="$live.error"></p>`);
const named = (names) => names.map((name) => `<input name="${name}" value="x">`).join('');

describe('.typed', () => {
  it('nests every spelling, keeps the gaps of a list, and sends numbers', async () => {
    const { $, server } = await formWith(
      `${named(['a.b', 'a[c]', 'rows[2].d', 'rows.0[d]', 'a.tags[]', 'constructor', '7'])}
       <input name="n[]" type="number" value="1.5"><input name="n[]" type="number">
       <input name="r" type="range" value="3"><input name="zip" value="01"><input name="a.on" type="checkbox">`,
    );
    $('form').requestSubmit();
    const [, payload] = await server.event();
    expect(payload).to.eql({
      a: { b: 'x', c: 'x', tags: ['x'], on: false },
      rows: [{ d: 'x' }, null, { d: 'x' }],
      constructor: 'x',
      7: 'x',
      n: [1.5, null],
      r: 3,
      zip: '01',
    });
  });

  for (const [names, reason] of [
    [['a[99999999]'], 'skips too many'],
    [['a[900]', 'b[900]'], 'skips too many'],
    [['__proto__.x'], 'prototype'],
    [['a[constructor][prototype].x'], 'prototype'],
    [['a', 'a.b'], 'same place'],
    [['a.b', 'a'], 'same place'],
    [['a.b', 'a[b]'], 'same place'],
    [['a[0]', 'a.b'], 'same place'],
    [['a[].b'], 'cannot be nested'],
    [[`a${'.a'.repeat(32)}`], 'too deep'],
  ]) {
    it(`refuses ${names.join(' with ')}`, async () => {
      const { $, server } = await formWith(named(names));
      $('form').requestSubmit();
      await until(() => $('p').textContent && !$('[aria-busy]'));
      expect($('p').textContent).to.include(reason).and.include(names.at(-1));
      expect(logged).to.have.length(1);
      expect(server.inbox).to.eql([]);
    });
  }
});

it('a name that is first assigned inside a form is seen outside it', async () => {
  const { $ } = await live(`<form><b :onclick="seen = 'yes'"></b></form><p :text="seen"></p>`);
  $('b').click();
  expect($('p').textContent).to.equal('yes');
});
