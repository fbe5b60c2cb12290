import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { isWebKit, serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

/** `set` stores its payload, `ignore` accepts it, and `refuse` rejects it. */
async function form(template, shared = {}) {
  const received = [];
  const definition = channel({
    shared: () => ({ tick: 0, ...shared }),
    events: {
      set: (payload, { shared }) => (received.push(['set', payload]), Object.assign(shared, payload)),
      ignore: (payload) => received.push(['ignore', payload]),
      price: ({ price }, { shared }) => (shared.price = Number(price).toFixed(2)),
      refuse: (_, { reject }) => reject('Not today', { text: 'is wrong' }),
    },
  });
  const served = await serveThroughProxy(definition, `${template}<i id="tick" :text="tick"></i>`);
  const page = await open(served.pageUrl);
  await status(page, 'live');
  let tick = 0;
  /** Someone else's change, once it is on the page. */
  async function update(values) {
    await served.server.update('test', ({ shared }) => Object.assign(shared, values, { tick: ++tick }));
    await texts(page, '#tick').toEqual([String(tick)]);
  }
  return { ...served, page, received, update };
}

describe('typing while the echo is 400 ms late', () => {
  const SEARCH = '<input name="q" :value="q" :sendinput="set"><b :text="q"></b>';

  it('never shrinks the text or moves the caret', async () => {
    const { page, proxy } = await form(SEARCH, { q: '' });
    proxy.delay = 400;
    await page.evaluate(() => {
      const input = document.querySelector('input');
      window.seen = [];
      for (const type of ['input', 'livestate-change', 'livestate-status']) {
        document.addEventListener(type, () =>
          setTimeout(() => window.seen.push([input.value.length, input.selectionStart])),
        );
      }
    });
    await page.locator('input').pressSequentially('cartwheel', { delay: 110 });
    await settled(page);
    const seen = await page.evaluate(() => window.seen);
    expect(seen.length).toBeGreaterThan(18);
    expect(
      seen.filter(([length, caret], index) => caret !== length || length < seen[index - 1]?.[0]),
    ).toEqual([]);
    expect([await page.inputValue('input'), await page.textContent('b')]).toEqual(['cartwheel', 'cartwheel']);
  });

  it('keeps a caret in the middle', async () => {
    const { page, proxy } = await form(SEARCH, { q: 'cl' });
    proxy.delay = 400;
    await page.focus('input');
    for (const key of ['End', 'ArrowLeft']) await page.keyboard.press(key);
    await page.keyboard.type('art');
    await settled(page);
    await page.keyboard.type('whee');
    await texts(page, 'b').toEqual(['cartwheel']);
  });

  it('never interrupts a composition', async ({ skip }) => {
    skip(isWebKit, 'WebDriver has no input method');
    const { page, proxy, update } = await form(SEARCH, { q: '' });
    proxy.delay = 400;
    const devtools = await page.context().newCDPSession(page);
    const compose = (text) =>
      devtools.send('Input.imeSetComposition', {
        text,
        selectionStart: text.length,
        selectionEnd: text.length,
      });
    await page.focus('input');
    await compose('に');
    await settled(page);
    await update({ q: 'other' });
    await compose('にほ');
    await devtools.send('Input.insertText', { text: '日本' });
    await settled(page);
    expect([await page.inputValue('input'), await page.textContent('b')]).toEqual(['日本', '日本']);
  });
});

describe('a draft', () => {
  const FORM = (event) =>
    `<form :sendsubmit="${event}"><input name="text" :value="text"><button>Go</button></form><p :text="$live.errors.text"></p>`;

  it("survives others' updates, with or without focus, and a reconnect", async () => {
    const { page, proxy, update } = await form(FORM('ignore'), { text: 'a' });
    await page.fill('input', 'mine');
    await update({ text: 'b' });
    await page.locator('input').blur();
    proxy.cut();
    await update({ text: 'c' });
    expect(await page.inputValue('input')).toBe('mine');
  });

  it('is cleared by an accepted submit, though the state did not change', async () => {
    const { page } = await form(FORM('ignore'));
    await page.fill('input', 'mine');
    await page.click('button');
    await settled(page);
    expect(await page.inputValue('input')).toBe('');
  });

  it('is kept by a rejected one, which fills $live.errors', async () => {
    const { page } = await form(FORM('refuse'));
    await page.fill('input', 'mine');
    await page.click('button');
    await texts(page, 'p').toEqual(['is wrong']);
    expect([await page.inputValue('input'), page.problems]).toEqual(['mine', []]);
  });

  it("shows the server's correction once answered, also when that is the old value", async () => {
    const { page } = await form(
      '<input name="price" :value="price" :sendchange="price"><button>Next</button>',
      { price: '0.00' },
    );
    for (const typed of ['7', '7.0']) {
      await page.fill('input', typed);
      await page.keyboard.press('Tab');
      await settled(page);
      expect(await page.inputValue('input')).toBe('7.00');
    }
  });
});

describe('a checkbox', () => {
  it('sends true or false, and follows the server', async () => {
    const { page, received, update } = await form(
      '<input type="checkbox" name="on" :value="on" :sendchange="set">',
    );
    await page.click('input');
    await page.click('input');
    await settled(page);
    expect(received).toEqual([
      ['set', { on: true }],
      ['set', { on: false }],
    ]);
    await update({ on: true });
    expect(await page.isChecked('input')).toBe(true);
  });

  it.each([':value="on" :sendchange', ':checked="on" :sendclick'])(
    'with %s goes back when rejected',
    async (directives) => {
      const { page, proxy } = await form(`<input type="checkbox" name="on" ${directives}="refuse">`);
      proxy.swallow('down');
      await page.click('input');
      expect(await page.isChecked('input')).toBe(true);
      proxy.cut();
      await settled(page);
      expect(await page.isChecked('input')).toBe(false);
    },
  );
});

describe('a submit', () => {
  const FORM =
    '<form :sendsubmit="ignore"><input name="text" :value="text" :sendinput.debounce-300="set"><button>Go</button></form><b :text="$live.pending"></b>';

  it.each([0, 400])('happens once for a double click, with answers %i ms late', async (delay) => {
    const { page, proxy, received } = await form(
      '<form :sendsubmit="ignore"><input name="text" :value="text"><button>Go</button></form>',
    );
    proxy.delay = delay;
    await page.fill('input', 'once');
    await page.dblclick('button', { delay: 60 });
    await settled(page);
    await page.fill('input', 'again');
    await page.click('button');
    await settled(page);
    expect(received.map(([, { text }]) => text)).toEqual(['once', 'again']);
  });

  it('comes after its form’s debounced change, which then never comes again', async ({ skip }) => {
    skip(isWebKit, 'WebDriver cannot stop the clock');
    const { page, received } = await form(FORM);
    await page.clock.install();
    await page.clock.pauseAt(Date.now() + 1000);
    await page.locator('input').pressSequentially('abc');
    await page.keyboard.press('Enter');
    await page.clock.runFor(1000);
    await page.evaluate(() => document.querySelector('live-template').liveState.pushEvent('ignore'));
    expect(received).toEqual([
      ['set', { text: 'abc' }],
      ['ignore', { text: 'abc' }],
      ['ignore', {}],
    ]);
  });

  it('is busy and counted until its answer', async () => {
    const { page, proxy } = await form(FORM);
    proxy.swallow('down');
    await page.click('button');
    expect([await page.getAttribute('form', 'aria-busy'), await page.textContent('b')]).toEqual([
      'true',
      '1',
    ]);
    proxy.cut();
    await settled(page);
    expect([await page.getAttribute('form', 'aria-busy'), await page.textContent('b')]).toEqual([null, '0']);
  });
});

describe('what the visitor did to the page', () => {
  it('open details, a modal dialog, focus and scroll survive patches that move their row', async () => {
    const rows = [{ id: 1 }, { id: 2 }, { id: 3 }];
    const { page, update } = await form(
      `<div :each="row in rows" :id="'row' + row.id"><details :open="tick < 0"><summary>More</summary></details>
       <dialog><input><div class="box" style="height: 50px; overflow: auto"><p style="height: 500px" :text="tick"></p></div></dialog></div>`,
      { rows },
    );
    await page.click('#row1 summary');
    await page.$eval(
      '#row1',
      (row) => (row.querySelector('dialog').showModal(), (row.querySelector('.box').scrollTop = 120)),
    );
    await update({ rows: [rows[1], rows[2], rows[0]] });
    const kept = (row) => [
      row.querySelector('details').open,
      !!row.querySelector(':modal input:focus'),
      row.querySelector('.box').scrollTop,
    ];
    if (isWebKit && !(await page.evaluate(() => 'moveBefore' in document))) {
      // Only `moveBefore` keeps the rest, as docs/templates.md says.
      expect(await page.locator('#row1 details[open] ~ dialog[open] input:focus').count()).toBe(1);
    } else {
      expect(await page.$eval('#row1', kept)).toEqual([true, true, 120]);
    }
  });

  it('state opens and closes a modal dialog, and the page is clickable afterwards', async () => {
    const { page, update, received } = await form(
      '<dialog :open.modal="open">Hi</dialog><button :sendclick="ignore">Go</button>',
      { open: true },
    );
    expect(await page.locator(':modal').count()).toBe(1);
    await update({ open: false });
    await page.click('button');
    await settled(page);
    await update({ open: true });
    expect([received.length, await page.locator(':modal').count()]).toEqual([1, 1]);
  });
});
