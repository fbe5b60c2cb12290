import { readFileSync } from 'node:fs';
import { describe, expect, it } from 'vitest';
import { runPageChaos } from '../chaos/pages.js';
import { serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

const TEMPLATE = `<b :text="count"></b><p role="alert" :text="$live.error?.code"></p>
  <form :sendsubmit="post"><input name="text" :value="draft"><button>Post</button></form>
  <li :each="row in rows" :scope="{ isOpen: false }"><i :onclick="isOpen = true" :text="row.id"></i><textarea :if="isOpen" name="reply"></textarea></li>
  <form id="pay" :sendsubmit="post"><input name="a" type="password"><input name="b" autocomplete="one-time-code"><input name="c"><input name="city"><button>Pay</button></form>`;

async function setUp(more = {}, contextOptions) {
  const ran = [];
  const definition = {
    state: () => ({ count: 0, rows: [{ id: 'x' }, { id: 'y' }] }),
    events: {
      post: ({ text }, { state }) => (ran.push(text), state.count++),
      out: (_, { disconnect }) => disconnect(),
    },
    ...more,
  };
  const served = await serveThroughProxy(definition, TEMPLATE, { attributes: 'persist' });
  const page = await open(undefined, contextOptions);
  const signIn = (value) => page.context().addCookies([{ name: 'user', value, url: served.pageUrl }]);
  await signIn('a');
  const load = async (tab = page) => (
    await tab.goto(served.pageUrl),
    await status(tab, 'live'),
    await settled(tab),
    tab
  );
  const post = async (text) => (await page.fill('[name=text]', text), page.click('text=Post'));
  const offline = () => ((served.proxy.refusing = true), served.proxy.cut(), status(page, 'offline'));
  const stored = (tab = page) => tab.evaluate(() => Object.values(localStorage).join());
  return { ...served, ran, page, load, post, offline, stored, signIn };
}

const valueOf = (page, selector) => expect.poll(() => page.inputValue(selector));
const authorize = ({ cookies, locals }) => (locals.user = cookies.user);
const identity = ({ locals }) => locals.user;

describe('persist', () => {
  it('runs an unanswered and a waiting event once each, resumes, and does not bring their text back', async () => {
    const { page, load, post, offline, proxy, ran } = await setUp();
    await load();
    proxy.swallow('down');
    await post('unanswered');
    await expect.poll(() => ran).toHaveLength(1);
    await offline();
    await post('waiting');
    await page.reload();
    proxy.refusing = false;
    await load();
    await texts(page, 'b').toEqual(['2']);
    await load();
    expect([ran, await page.inputValue('[name=text]')]).toEqual([['unanswered', 'waiting'], '']);
  });

  it('puts the text back where the server can no longer tell', async () => {
    const { page, load, post, proxy, ran, restart } = await setUp();
    await load();
    proxy.swallow('both');
    await post('perhaps');
    await restart();
    await load();
    await valueOf(page, '[name=text]').toBe('perhaps');
    await texts(page, '[role=alert]').toEqual(['outcome-unknown']);
    expect(ran).toEqual([]);
  });

  it.each(['closed', 'crashed'])(
    'gives a new tab the event and the drafts of one that %s, each in its row',
    async (how) => {
      const { page, load, post, offline, proxy, ran, stored } = await setUp();
      await load();
      await offline();
      await post('waiting');
      await page.click('li:has-text("y") i');
      await page.fill('textarea', 'for y');
      await expect.poll(stored).toContain('for y');
      const context = page.context();
      if (how === 'crashed')
        await Promise.all([page.waitForEvent('crash'), page.goto('chrome://crash').catch(() => {})]);
      await page.close({ runBeforeUnload: how === 'closed' });
      proxy.refusing = false;
      const next = await load(await context.newPage());
      for (const row of await next.locator('i').all()) await row.click();
      await valueOf(next, 'li:has-text("y") textarea').toBe('for y');
      expect([ran, await next.locator('textarea').first().inputValue()]).toEqual([['waiting'], '']);
    },
  );

  it('gives a draft back to its own record only, however late the files beside the bundle come', async () => {
    let id = 1;
    const { pageUrl, restart } = await serveThroughProxy(
      { state: () => ({ person: { id, name: `No. ${id}` } }) },
      '<input name="name" :value="person.name">',
      { attributes: 'persist' },
    );
    const page = await open(pageUrl);
    await page.waitForLoadState('networkidle');
    await page.fill('input', 'typed for 1');
    id = 2;
    await restart();
    await page.reload({ waitUntil: 'networkidle' });
    await valueOf(page, 'input').toBe('No. 2');
    id = 1;
    await restart();
    await page.route('**/*.editing.js', (route) => status(page, 'live').then(() => route.continue()));
    await page.reload();
    await valueOf(page, 'input').toBe('typed for 1');
  });

  it('gives a duplicated tab a session of its own', async () => {
    const { page, load, post, offline, proxy, ran } = await setUp();
    await load();
    await offline();
    await post('once');
    // A window that a page opens gets a copy of its sessionStorage, as a duplicated tab does.
    const [copy] = await Promise.all([
      page.waitForEvent('popup'),
      page.evaluate(() => void window.open(location.href)),
    ]);
    proxy.refusing = false;
    await status(copy, 'live');
    await texts(page, 'b').toEqual(['1']);
    expect([ran, await copy.textContent('b')]).toEqual([['once'], '0']);
  });

  it.each([{ authorize, identity }, { authorize }])(
    'shows and sends nothing to the next user: %#',
    async (more) => {
      const { page, load, post, offline, proxy, ran, stored, signIn } = await setUp(more);
      await load();
      await offline();
      await post('private');
      await page.fill('[name=city]', 'private too');
      await page.goto('about:blank');
      await signIn('b');
      proxy.refusing = false;
      await load();
      await expect.poll(stored).not.toContain('private');
      expect([ran, await page.inputValue('[name=text]'), await page.inputValue('[name=city]')]).toEqual([
        [],
        '',
        '',
      ]);
    },
  );

  it('keeps a draft while nobody is signed in, and erases it at disconnect', async () => {
    const { page, load, stored, signIn, pageUrl } = await setUp({ authorize, identity });
    await load();
    await page.fill('[name=city]', 'mine');
    await page.context().clearCookies();
    await page.goto(pageUrl);
    await status(page, 'error');
    await signIn('a');
    await load();
    await valueOf(page, '[name=city]').toBe('mine');
    await page.evaluate(() => document.querySelector('live-template').liveState.pushEvent('out'));
    await expect.poll(stored).not.toContain('mine');
  });

  it('stores no password, code or card number, in a draft or in an event', async () => {
    const { page, load, offline, stored } = await setUp();
    await load();
    await offline();
    await page.fill('[name=a]', 'hunter');
    await page.evaluate(() => (document.querySelector('[name=a]').type = 'text'));
    const values = { a: 'hunter2', b: '918273', c: '4242 4242 4242 4242', city: 'Oslo' };
    for (const [name, value] of Object.entries(values)) await page.fill(`[name=${name}]`, value);
    await page.click('text=Pay');
    await expect.poll(stored).toContain('Oslo');
    expect(await stored()).not.toMatch(/hunter|"918273|4242 /);
  });

  it.each([
    ['full', () => (Storage.prototype.setItem = () => JSON.parse(''))],
    ['forbidden', () => Object.defineProperty(window, 'localStorage', { get: () => JSON.parse('') })],
  ])('works with one warning when storage is %s', async (_, breakStorage) => {
    const { page, load, post } = await setUp();
    const warnings = [];
    page.on('console', (message) => message.type() === 'warning' && warnings.push(message.text()));
    await page.addInitScript(breakStorage);
    await load();
    await post('one');
    await texts(page, 'b').toEqual(['1']);
    expect([warnings, page.problems]).toEqual([[expect.stringContaining('storage')], []]);
  });

  it('opens version 1 of its format, and erases what has expired or is damaged', async () => {
    const { page, load, ran, stored, pageUrl } = await setUp();
    await load();
    const { channel } = JSON.parse(await stored());
    const session = {
      ...JSON.parse(readFileSync(new URL('../fixtures/storage-1.json', import.meta.url))),
      channel,
    };
    await page.goto(`${pageUrl}/other.html`);
    await page.evaluate((session) => {
      localStorage.clear();
      localStorage['live-template:1'] = JSON.stringify({ ...session, savedAt: Date.now() });
      localStorage['live-template:2'] = JSON.stringify({ ...session, savedAt: Date.now() - 8 * 86_400_000 });
      localStorage['live-template:3'] = '{';
    }, session);
    await load();
    await valueOf(page, '[name=text]').toBe('a draft');
    expect([ran, await page.evaluate(() => Object.keys(localStorage))]).toEqual([
      ['waiting'],
      ['live-template:1'],
    ]);
  });

  it('loses and doubles nothing in a short run of the chaos test', async () => {
    expect(await runPageChaos({ seed: 1, pages: 2, events: 120 })).toMatchObject({
      lost: 0,
      doubled: 0,
      reordered: 0,
    });
  });
});
