import { expect, kit, live, add, once, puppet, textOf, type, until } from '../support/index.js';

const KEYS = ['a', 'k', 'Enter', 'Escape', 'Backspace', 'Delete'];

/** Presses each key, and returns those that the listener heard and those that it prevented. */
async function press(directive, held = {}) {
  const page = await live(`<input ${directive}="e => { e.target.title += e.key + ' ' }">`);
  const prevented = KEYS.filter(
    (key) => !page.$('input').dispatchEvent(new KeyboardEvent('keydown', { key, cancelable: true, ...held })),
  );
  return { heard: page.$('input').title.trim(), prevented };
}

describe('sprae 9’s modifiers', () => {
  const ALL_HELD = { ctrlKey: true, altKey: true, shiftKey: true };
  const cases = [
    [':onkeydown.escape', 'Escape'],
    [':onkeydown.backspace', 'Backspace'],
    [':onkeydown.character', 'a k'],
    [':onkeydown.escape..onkeyup', 'Escape'],
    [':onkeydown.ctrl-escape', ''],
    [':onkeydown.ctrl-escape', 'Escape', { ctrlKey: true }],
    [':onkeydown.ctrl-backspace', 'Backspace', { ctrlKey: true }],
    [':onkeydown.ctrl-character', 'a k', { ctrlKey: true }],
    [':onkeydown.ctrl-alt-shift-k', 'k', ALL_HELD],
    [':onkeydown.ctrl-alt-shift-k', '', { ...ALL_HELD, altKey: false }],
  ];
  for (const [directive, keys, held] of cases) {
    it(`${directive} with ${Object.keys(held ?? {})} hears "${keys}"`, async () => {
      expect((await press(directive, held)).heard).to.equal(keys);
    });
  }

  for (const modifiers of ['prevent.enter', 'debounce-9000.enter.prevent']) {
    it(`.${modifiers} prevents Enter alone`, async () => {
      expect((await press(`:onkeydown.${modifiers}`)).prevented).to.eql(['Enter']);
    });
  }

  it('.debounce waits without a time', async () => {
    const page = await live('<input name="q" :sendinput.debounce="search">');
    type(page.$('input'), 'a');
    await Promise.resolve();
    type(page.$('input'), 'b');
    expect(await page.server.event()).to.eql(['search', { q: 'ab' }]);
  });
});

describe('an event from inside the element with the directive', () => {
  it('a custom one sends its target’s data-*, under the element’s and the detail', async () => {
    const page = await live(
      '<ul :sendchosen="pick" data-a="ul"><li data-id="7" data-a="li" data-b="li"></ul>',
    );
    page.$('li').dispatchEvent(new CustomEvent('chosen', { bubbles: true, detail: { b: 'detail' } }));
    expect(await page.server.event()).to.eql(['pick', { id: '7', a: 'ul', b: 'detail' }]);
  });

  it('a click sends its target’s data-* only if the element has none', async () => {
    const page = await live(
      '<p :sendclick="pick"><b data-id="7"></b></p><p :sendclick="pick" data-id="8"><b data-icon="x"></b></p>',
    );
    for (const target of page.$$('b')) target.click();
    expect(await page.server.event()).to.eql(['pick', { id: '7' }]);
    expect(await page.server.event()).to.eql(['pick', { id: '8' }]);
  });
});

describe('the original’s script interface', () => {
  it('dispatchEvent sends, and what the server emits is not sent back', async () => {
    const { element, server, join } = await live('<b></b>');
    join.push('toast', {});
    await once(element.liveState, 'toast');
    element.liveState.dispatchEvent(new CustomEvent('add', { detail: { n: 1 } }));
    expect(await server.event()).to.eql(['add', { n: 1 }]);
  });

  it('an assigned liveState takes the place of url and topic, and stays its owner’s', async () => {
    const page = await live('<b :text="n" :sendclick="hit"></b>', { n: 1 });
    const server = await puppet();
    const liveState = new kit.LiveState({ url: server.url, topic: 'own' });
    page.element.liveState = liveState;
    page.element.connectLiveState();
    await page.server.next('phx_leave');
    await server.accept({ n: 2 });
    await until(() => page.text() === '2');
    page.$('b').click();
    expect(await server.event()).to.eql(['hit', {}]);
    page.element.liveState = undefined;
    await page.server.accept({ n: 3 });
    await until(() => page.text() === '3');
    expect(liveState.status).to.equal('live');
    liveState.disconnect();
  });

  it('a liveState may be assigned before the tag is defined', async () => {
    const { element } = await live('<b></b>', { n: 1 });
    const template = document.createElement('template');
    template.innerHTML = '<live-template><b :text="n"></b></live-template>';
    const early = Object.assign(template.content.firstChild, { liveState: element.liveState });
    add('').append(early);
    await until(() => textOf(early) === '1');
  });
});
