import { readFileSync } from 'node:fs';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { documentWith, settled, status, texts, useBrowser } from '../support/browser.js';
import { folderWith } from '../support/process.js';
import { deferred, start } from '../support/wire.js';

const open = useBrowser();

const serve = (definition, template, attributes, options) =>
  start(
    { test: channel(definition) },
    {
      static: folderWith({
        'index.html': documentWith(
          `<live-template url="/live_state" topic="test" ${attributes}><template>${template}</template></live-template>`,
        ),
      }),
      ...options,
    },
  );

describe('navigation', () => {
  const app = {
    state: () => ({ path: '' }),
    navigate({ path }, { state, reject, navigate }) {
      if (path === '/private') reject('No');
      if (path === '/old') navigate('/new');
      if (path === '/last') navigate('/other#part');
      state.path = path;
    },
    events: {
      go: ({ to, q, word, push }, { navigate }) =>
        navigate(to ?? (q ? `?q=${q}` : `/find/${word}`), { replace: !push }),
    },
  };
  const LINKS = `<h1 :text="path"></h1><input :if="path === '/form'" autofocus><div :style="{ height: path === '/short' ? '1px' : '3000px' }"></div>
    <a id="short" href="/short">a</a><a id="form" href="/form">a</a><a id="part" href="/other#part">a</a><a id="jump" href="#jump">a</a>
    <i :text="$live.error"></i><a id="last" href="/last">a</a><a id="private" href="/private">a</a><a id="old" href="/old">a</a>
    <a class="usual" href="/x" download>a</a><a class="usual" href="/x" target="_blank">a</a><a class="usual" href="/x" rel="external">a</a>
    <a class="usual" href="http://127.0.0.1:1/">a</a><a class="usual" href="mailto:a@example.com">a</a>
    <input id="query" name="q" :sendinput="go"><input id="segment" name="word" :sendinput="go">
    <button id="filter" :sendclick="go" data-to="?red">a</button><button id="next" :sendclick="go" data-to="?page=2" data-push="yes">a</button>
    <svg height="20"><a href="/drawn"><rect width="20" height="20"/></a><a xlink:href="linked"><circle cx="40" cy="10" r="9"/></a></svg>`;

  async function visit(path = '/') {
    const server = await serve(app, LINKS, 'navigate');
    const page = await open(server.origin + path);
    await status(page, 'live');
    await page.evaluate("import('/live-template.navigate.js')");
    const place = () =>
      expect.poll(() =>
        page.evaluate(() => [
          location.pathname,
          document.querySelector('h1').textContent,
          Math.round(scrollY),
          document.activeElement.id || document.activeElement.localName,
        ]),
      );
    return { ...server, page, place };
  }

  it('scrolls and focuses as a page load would, and Back restores the position', async () => {
    const { page, place } = await visit();
    await page.locator('#short').scrollIntoViewIfNeeded();
    const bottom = await page.evaluate(() => Math.round(scrollY));
    await page.click('#short');
    await place().toEqual(['/short', '/short', 0, 'body']);
    await page.goBack();
    await place().toEqual(['/', '/', bottom, 'body']);
    await page.click('#form');
    await place().toEqual(['/form', '/form', 0, 'input']);
    await page.click('#part');
    await place().toEqual(['/other', '/other', bottom, 'part']);
  });

  it('leaves focus and scroll alone when a handler only notes something in the URL', async () => {
    const { page, place } = await visit();
    await page.focus('#query');
    const bottom = await page.evaluate(() => Math.round(scrollY));
    for (const [id, start] of [
      ['query', '/?q='],
      ['segment', '/find/'],
    ]) {
      await page.focus(`#${id}`);
      for (const typed of ['t', 'te']) {
        await page.keyboard.type(typed.at(-1));
        await page.waitForURL((url) => url.href.endsWith(start + typed));
      }
      await place().toEqual(expect.arrayContaining([bottom, id]));
    }
    await page.click('#filter');
    await page.waitForURL(/red$/);
    await place().toEqual(['/find/te', '/find/te', expect.toSatisfy((top) => top >= bottom), 'filter']);
    await page.click('#next');
    await place().toEqual(['/find/te', '/find/te', 0, 'body']);
  });

  it('opens at the fragment, and reloads at the position, though the content comes late', async () => {
    let joining = deferred();
    const { origin } = await serve({ ...app, authorize: () => joining.promise }, LINKS, 'navigate');
    const page = await open(`${origin}/#part`);
    const scrolled = () => expect.poll(() => page.evaluate(() => Math.round(scrollY)));
    joining.resolve(true);
    await scrolled().toBeGreaterThan(2000);
    await page.evaluate(
      () =>
        new Promise((resolve) => {
          addEventListener('scroll', resolve);
          scrollTo(0, 1234);
        }),
    );
    joining = deferred();
    await page.reload();
    joining.resolve(true);
    await scrolled().toBe(1234);
  });

  it('takes a visitor who outlasts a page load to the new URL, and repeats no move', async () => {
    const events = { ...app.events, count: (_, { state }) => (state.count = 1) };
    const { origin } = await serve({ ...app, events }, `${LINKS}<b :text="count"></b>`, 'navigate persist');
    const page = await open(origin);
    await page.evaluate(() => document.querySelector('live-template').liveState.pushEvent('count'));
    await page.click('#next');
    await page.waitForURL(/page=2$/);
    const entries = await page.evaluate('history.length');
    await page.goto(`${origin}/elsewhere`);
    await texts(page, 'h1, b').toEqual(['/elsewhere', '1']);
    expect([page.url(), await page.evaluate('history.length')]).toEqual([`${origin}/elsewhere`, entries + 1]);
  });

  it('follows links in SVG with no page load', async () => {
    const { page, place } = await visit();
    await page.evaluate(() => (window.isSamePage = true));
    await page.click('rect');
    await place().toEqual(['/drawn', '/drawn', 0, 'body']);
    await page.click('circle');
    await place().toEqual(['/linked', '/linked', 0, 'body']);
    expect(await page.evaluate('window.isSamePage')).toBe(true);
  });

  it('leaves modified clicks, downloads, jumps and outside links to the browser', async () => {
    const { page } = await visit();
    const taken = await page.evaluate(() => {
      const taken = [];
      addEventListener('click', (event) => (taken.push(event.defaultPrevented), event.preventDefault()));
      const click = (link, options) =>
        link.dispatchEvent(new MouseEvent('click', { bubbles: true, cancelable: true, ...options }));
      for (const link of document.querySelectorAll('.usual, #jump')) click(link);
      for (const options of [
        { ctrlKey: true },
        { metaKey: true },
        { shiftKey: true },
        { altKey: true },
        { button: 1 },
        {},
      ])
        click(document.querySelector('#short'), options);
      return taken;
    });
    expect(taken).toEqual([...Array(11).fill(false), true]);
  });

  it('puts the URL back after a rejection, and a redirect does not trap Back', async () => {
    const { page, place } = await visit('/old');
    await place().toContain('/new');
    expect(new URL(page.url()).pathname).toBe('/new');
    await page.click('#short');
    await page.click('#old');
    await place().toEqual(['/new', '/new', 0, 'body']);
    await page.goBack();
    await place().toEqual(['/short', '/short', 0, 'body']);
    await page.click('#private');
    await texts(page, 'i').toEqual(['No']);
    await place().toEqual(['/short', '/short', 0, 'private']);
    await page.goBack();
    await place().toContain('/new');
    await page.click('#last');
    await place().toContain('part');
  });

  it('is one visitor with a tag that does not navigate, also one that joined first', async () => {
    const { origin, health } = await serve(app, LINKS, '');
    const page = await open(`${origin}/?deep`);
    await status(page, 'live');
    await page.evaluate(() =>
      document.body.insertAdjacentHTML(
        'beforeend',
        '<live-template url="/live_state" topic="test" navigate><b :text="$page.url"></b></live-template>',
      ),
    );
    await texts(page, 'b').toEqual(['/?deep']);
    expect((await health()).visitors).toBe(1);
  });

  it('joins a new server at the current URL', async () => {
    const { page, place, server, origin } = await visit();
    await page.click('#short');
    await settled(page);
    await server.close();
    await status(page, 'offline');
    await serve(app, LINKS, 'navigate', { port: Number(new URL(origin).port) });
    await status(page, 'live');
    await place().toEqual(['/short', '/short', 0, 'body']);
  });
});

describe('the first paint', () => {
  /** What a visitor gets of the element: its elements, attributes, fields and text. */
  function outline() {
    const describe = (element) => [
      element.localName,
      ...element
        .getAttributeNames()
        .filter((name) => !/^(value|checked|selected|style|method)$/.test(name))
        .sort()
        .map((name) => `${name}=${element.getAttribute(name)}`),
      element.style.cssText,
      element.value,
      element.checked,
      element.selected,
    ];
    const host = document.querySelector('live-template');
    return [host.innerText, ...[...host.querySelectorAll(':not(template)')].map(describe)];
  }

  async function both(template, state) {
    const { origin, log } = await serve({ state: () => state }, template, 'prerender');
    const [still, live] = [await open(origin, { javaScriptEnabled: false }), await open(origin)];
    await status(live, 'live');
    expect(log).toEqual([]);
    expect(await still.evaluate(outline)).toEqual(await live.evaluate(outline));
    return still;
  }

  it('equals the browser’s own, for tables, fields, SVG and all the template cases', async () => {
    const cases = JSON.parse(readFileSync('test/fixtures/templates.json', 'utf8'));
    const all = cases.map(({ template, state }, index) => [
      `<div :scope="{ ...case${index} }">${template}</div>`,
      [`case${index}`, state],
    ]);
    await both(
      `<table><tr :each="row, i in rows" :class="{ odd: i % 2 }" class="row"><td :text="row"></table>
       <form :sendsubmit="x"><input name="a" :value="word" :disabled="!word" :required="true" :autofocus="0" :multiple="''"><input type="range" :value="150" :max="200"><input type="checkbox" :value="yes"><input type="radio" value="b" :value="word">
       <select :value="word"><option :each="row in rows" :value="row" :text="row"></option></select><textarea :value="lines"></textarea></form>
       <p :if="!yes">no</p><template :else><i :style="{ color: 'red', background: picture }" :hidden="yes" :fx="window.name">yes</i><template :text="word"></template></template>
       <svg viewBox="0 0 1 1"><linearGradient></linearGradient><circle :r="rows.length"></circle></svg><div :html="markup"></div>${all.map(([html]) => html).join('')}`,
      {
        rows: ['a', 'b'],
        word: 'b',
        yes: true,
        picture: 'url(data:image/png;base64,AA==)',
        lines: '\none\n',
        markup: '<b>x</b> &amp; <br>y',
        ...Object.fromEntries(all.map(([, entry]) => entry)),
      },
    );
  });

  it('keeps state as data', async () => {
    const text = `"'></textarea></style></live-template><img src=x onerror=alert(1)>&lt;<!--`;
    const markup = `<img src=x ONERROR=alert(1)><A HREF="java&#115;cript:alert(1)">a</A><SCRIPT>alert(1)</SCRIPT><meta http-equiv=refresh content=0><svg><style><img src=x onerror=alert(1)></style></svg>`;
    const template = `<p :text="text" :title="text" :style="{ color: css }"></p><textarea :value="text"></textarea><style :text="text"></style>`;
    const state = {
      text,
      markup,
      css: 'red;position:fixed',
      link: 'javascript:1',
      attributes: { onanimationstart: 'alert(1)' },
    };
    await both(template.replace(/<style.*/, ''), state);
    const { origin, log } = await serve(
      { state: () => state },
      `${template}<div :html="markup" :="attributes"></div><a :href="link"></a>`,
      'prerender',
    );
    const page = await open(origin, { javaScriptEnabled: false });
    expect([
      log,
      await page.textContent('p'),
      await page.locator('live-template :is([onerror], [onanimationstart], [href], script, meta)').count(),
    ]).toEqual([[], text, 0]);
  });

  it('loses nothing that is typed before the script, or clicked before the join', async () => {
    const [script, joined] = [deferred(), deferred()];
    const definition = {
      authorize: ({ headers }) => !headers.upgrade || joined.promise,
      state: () => ({ notes: [], draft: '' }),
      events: {
        add: ({ note }, { state }) => state.notes.push(note),
        tick: ({ on }, { state }) => state.notes.push(on),
      },
    };
    const { origin } = await serve(
      definition,
      `<form :sendsubmit="add"><input name="note" :value="draft"></form><input type="checkbox" name="on" :sendchange="tick"><p :each="note in notes" :text="note"></p>`,
      'prerender',
    );
    const page = await open();
    await page.route('**/live-template.js', (route) => script.promise.then(() => route.continue()));
    await page.goto(origin, { waitUntil: 'commit' });
    await page.check('[name=on]');
    await page.locator('[name=note]').pressSequentially('carteel\n');
    for (let left = 3; left; left--) await page.keyboard.press('ArrowLeft');
    script.resolve();
    await status(page, 'connecting');
    await page.keyboard.type('wh\n');
    joined.resolve(true);
    await texts(page, 'p').toEqual(['true', 'cartwheel']);
  });
});
