import { build } from 'esbuild';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { documentWith, serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';
import { folderWith } from '../support/process.js';
import { start } from '../support/wire.js';

const open = useBrowser();

const TEMPLATE = `<h1 :text="name"></h1><b :text="count"></b><i :text="$live.error?.code"></i>
  <input id="draft" :value="draft"><input id="slow" name="text" :sendinput.debounce-5000="add">
  <button id="add" :sendclick="add" :optimistic="count++">Add</button>
  <button id="no" :sendclick="no">No</button><button id="out" :sendclick="out">Out</button>
  <form :sendsubmit="send"><input type="file" name="file"><button id="send">Send</button></form>
  <u :text="$live.pending"></u>`;

const tag = (attributes = '') =>
  `<live-template url="/live_state" topic="test" ${attributes}><template>${TEMPLATE}</template><p>Sign in</p></live-template>`;

/** The cookie `user` says who is there. "guest" gets in with no identity, and `out` bans its sender. */
function privateChannel() {
  const ran = [];
  const banned = new Set();
  const definition = channel({
    authorize({ cookies, locals }) {
      locals.user = cookies.user;
      return locals.user && !banned.has(locals.user);
    },
    identity: ({ locals }) => (locals.user === 'guest' ? undefined : locals.user),
    state: ({ locals }) => ({ name: locals.user, count: 0 }),
    events: {
      add(_, { state, locals }) {
        ran.push(locals.user);
        state.count++;
      },
      no: (_, { reject }) => reject('No'),
      out(_, { locals, disconnect }) {
        banned.add(locals.user);
        disconnect(locals.user);
      },
      send: { uploads: { maxBytes: 100, types: ['*/*'] }, handle: (_, { locals }) => ran.push(locals.user) },
    },
  });
  return { definition, ran, banned };
}

const become = (page, value) => page.context().addCookies([{ name: 'user', value, url: 'http://127.0.0.1' }]);
const onElement = (page, work) => page.$eval('live-template', work);
const changeParams = (page) => onElement(page, (element) => (element.params = { n: Math.random() }));

async function visit(url, user) {
  const page = await open();
  await page.clock.install();
  page.sockets = [];
  page.on('websocket', (socket) => page.sockets.push(socket));
  if (user) await become(page, user);
  await page.goto(url);
  return page;
}

/** Serves `body` beside the private channel, and a public one that counts its joins. */
async function setUp(body, user, files) {
  const { definition, ...records } = privateChannel();
  const publicJoins = [];
  const news = channel({ join: () => publicJoins.push('joined') });
  const served = await start(
    { test: definition, other: definition, news },
    { static: folderWith({ 'index.html': documentWith(body), ...files }) },
  );
  return { ...served, ...records, publicJoins, page: await visit(served.origin, user) };
}

async function setUpWithProxy(user, options) {
  const { definition, ran } = privateChannel();
  const served = await serveThroughProxy(definition, TEMPLATE, options);
  const page = await visit(served.pageUrl, user);
  await status(page, 'live');
  async function goOffline() {
    served.proxy.refusing = true;
    served.proxy.cut();
    await status(page, 'offline');
  }
  return { ...served, page, ran, goOffline };
}

describe('a join as someone else', () => {
  it.each([
    ['first', 'second', false],
    ['first', 'second', true],
    ['first', 'guest', false],
    ['guest', 'second', false],
  ])('drops all of %s for %s (restart: %s)', async (former, next, restarts) => {
    const { page, proxy, ran, restart, goOffline } = await setUpWithProxy(former);
    await page.click('#no');
    await texts(page, 'i').toEqual(['rejected']);
    await page.fill('#draft', 'secret');
    await goOffline();
    await page.click('#add');
    await page.setInputFiles('[type=file]', {
      name: 'a.txt',
      mimeType: 'text/plain',
      buffer: Buffer.from('a'),
    });
    await page.click('#send');
    await texts(page, 'b, u').toEqual(['1', '2']);
    await page.fill('#slow', 'held back');
    await onElement(page, ({ liveState }) => {
      window.outcome = liveState.pushEvent('add').catch((error) => error.code);
    });

    await become(page, next);
    if (restarts) await restart();
    proxy.refusing = false;
    await texts(page, 'h1, b, i, u').toEqual([next, '0', '', '0']);
    expect([await page.inputValue('#draft'), await page.evaluate(() => window.outcome)]).toEqual([
      '',
      'disconnected',
    ]);
    await page.clock.runFor(5000);
    await page.click('#add');
    await settled(page);
    expect(ran).toEqual([next]);
  });

  it('is not what a restart makes of the same visitor', async () => {
    const { page, proxy, ran, restart, goOffline } = await setUpWithProxy('first');
    await page.fill('#draft', 'kept');
    await goOffline();
    await page.click('#add');
    await restart();
    proxy.refusing = false;
    await settled(page);
    expect([ran, await page.inputValue('#draft')]).toEqual([['first'], 'kept']);
  });

  it('follows new params, which keep the drafts of the same visitor only', async () => {
    const { page, publicJoins } = await setUp(
      `${tag()}<live-template url="/live_state" topic="news"></live-template>`,
      'first',
    );
    await page.fill('#draft', 'secret');
    await page.click('#add');
    await settled(page);
    await changeParams(page);
    await texts(page, 'b').toEqual(['0']);
    expect(await page.inputValue('#draft')).toBe('secret');
    await become(page, 'second');
    await changeParams(page);
    await texts(page, 'h1').toEqual(['second']);
    expect([await page.inputValue('#draft'), publicJoins]).toEqual(['', ['joined']]);
  });

  it('drops a first state that was rendered for another', async () => {
    const body = `<live-template url="/live_state" topic="test" first-state='{"name":"first"}' first-identity="another">
      <template><h1 :text="name"></h1></template><h1>first</h1></live-template>
      <script>addEventListener('livestate-reset', ({ target }) => (window.atReset = target.textContent))</script>`;
    const { page } = await setUp(body, 'second');
    await texts(page, 'h1').toEqual(['second']);
    expect(await page.evaluate(() => window.atReset)).toBe('');
  });
});

describe('a refusal', () => {
  const NEWS = '<live-template url="/live_state" topic="news"></live-template>';

  it('of a signed-in visitor takes their content away', async () => {
    const { page, proxy } = await setUpWithProxy('first');
    await page.context().clearCookies();
    proxy.cut();
    await status(page, 'error');
    expect([await page.locator('h1').count(), await onElement(page, ({ state }) => state)]).toEqual([
      0,
      undefined,
    ]);
  });

  it.each([
    ['new params', changeParams],
    ['a new topic', (page) => onElement(page, (element) => (element.topic = 'other'))],
    [
      'another element',
      (page) => page.evaluate((html) => document.body.insertAdjacentHTML('beforeend', html), tag()),
    ],
    [
      'a return to the tab',
      (page) => page.evaluate(() => document.dispatchEvent(new Event('visibilitychange'))),
    ],
    ['connect()', (page) => onElement(page, ({ liveState }) => liveState.connect())],
  ])('is followed by a new socket at %s, and other topics stay joined', async (_, joinAgain) => {
    const { page, publicJoins } = await setUp(tag() + NEWS);
    await status(page, 'error');
    await become(page, 'first');
    // Every timer that was set until now is dropped, so the wait after the refusal cannot be what joins.
    await page.evaluate(() => {
      const newest = setTimeout(() => {});
      for (let id = newest - 100; id <= newest; id++) clearTimeout(id);
    });
    await joinAgain(page);
    await texts(page, 'h1').toContain('first');
    expect([page.sockets.length, publicJoins]).toEqual([2, ['joined']]);
  });

  it('leaves no sockets behind, however often it is repeated', async () => {
    const { page, health } = await setUp(tag() + NEWS);
    await status(page, 'error');
    await page.evaluate(() => (window.used = new Set()));
    for (let round = 0; round < 10; round++) {
      await onElement(page, ({ liveState }) => {
        liveState.connect();
        window.used.add(liveState.membership.shared.socket);
      });
      await page.waitForFunction(() => !document.querySelector('live-template').liveState.membership.shared);
    }
    await expect.poll(health).toMatchObject({ connections: 1 });
    expect(await page.evaluate(() => window.used.size)).toBeLessThanOrEqual(2);
  });

  it('is followed by a new long poll', async () => {
    const { page, origin } = await setUp('');
    await page.routeWebSocket(/live_state/, (socket) => socket.close());
    await page.goto(origin);
    await page.evaluate(
      (html) => (document.body.innerHTML = html),
      (tag() + NEWS).replaceAll(' topic=', ' longpoll topic='),
    );
    await status(page, 'error');
    await become(page, 'first');
    await changeParams(page);
    await texts(page, 'h1').toEqual(['first']);
  });
});

describe('disconnect', () => {
  it('answers its event, shows the fallback in consumers too, and lets the next visitor in', async () => {
    const consumer =
      '<live-template consume-context="me"><template><h2 :text="name"></h2></template><p>Nobody</p></live-template>';
    const { page } = await setUp(tag('provide-context="me"') + consumer, 'first');
    await page.fill('#draft', 'secret');
    await onElement(page, ({ liveState }) => liveState.pushEvent('out'));
    await status(page, 'error');
    await texts(page, 'h1, h2, p').toEqual(['Sign in', 'Nobody']);
    await become(page, 'second');
    await page.clock.runFor(10_000);
    await texts(page, 'h1, h2, p').toEqual(['second', 'second']);
    expect(await page.inputValue('#draft')).toBe('');
  });

  it('does not bring back a prerendered copy', async () => {
    const { page } = await setUp(tag('prerender'), 'first');
    await status(page, 'live');
    await page.click('#out');
    await status(page, 'error');
    expect(await onElement(page, (element) => element.outerHTML)).not.toContain('first');
  });

  it('shows the fallback that a prerendered page carries', async () => {
    const body = `<live-template url="/live_state" topic="test" first-state='{"name":"first"}'>
      <template><h1 :text="name"></h1></template><template data-fallback><p>Sign in</p></template><h1>first</h1></live-template>`;
    const { page } = await setUp(body, 'first');
    await onElement(page, ({ liveState }) => liveState.pushEvent('out'));
    await texts(page, 'h1, p').toEqual(['Sign in']);
  });

  it('takes the state from Lit, React and MobX', async () => {
    const contents = `import { html, LitElement } from 'lit'; import { autorun } from 'mobx'; import { createRoot } from 'react-dom/client';
      import { LiveController } from 'live-template-kit/lit'; import { LiveViewModel } from 'live-template-kit/mobx';
      import { useLiveState } from 'live-template-kit/react';
      const source = { url: '/live_state', topic: 'test' };
      customElements.define('my-name', class extends LitElement {
        live = new LiveController(this, source);
        render() { return html\`<h1>\${this.live.state?.name ?? 'nobody'}</h1>\`; }
      });
      const Name = () => <h1>{useLiveState(source, ({ name }) => name)[0] ?? 'nobody'}</h1>;
      createRoot(document.querySelector('div')).render(<Name />);
      window.model = new (class extends LiveViewModel {
        name = 'nobody';
        constructor() { super(source); this.mirror({ name: 'name' }); this.join(); }
      })();
      autorun(() => (document.querySelector('#mobx').textContent = model.name));`;
    const { outputFiles } = await build({
      stdin: { contents, loader: 'jsx', resolveDir: root },
      bundle: true,
      format: 'esm',
      jsx: 'automatic',
      write: false,
    });
    const body =
      '<my-name></my-name><div></div><h1 id="mobx"></h1><script type="module" src="app.js"></script>';
    const { page } = await setUp(body, 'first', { 'app.js': outputFiles[0].text });
    await texts(page, 'h1').toEqual(['first', 'first', 'first']);
    await page.evaluate(() => window.model.pushEvent('out'));
    await texts(page, 'h1').toEqual(['nobody', 'nobody', 'nobody']);
  });
});
