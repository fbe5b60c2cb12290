import { channel } from 'live-template-kit/server';
import { expect, it } from 'vitest';
import { chromiumOptions } from '../../scripts/browsers.js';
import { serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser({
  ...chromiumOptions({ isWhole: true }),
  ignoreDefaultArgs: ['--disable-back-forward-cache'],
});

const TEMPLATE = `<button :each="n in 3" :sendclick="add" :data-n="n" :id="'b' + n">+</button>
  <b :text="items.join('')"></b><input :value="draft"><p :text="$live.error?.code"></p>`;

async function setUp(options, prepare) {
  const ran = [];
  const joins = [];
  const definition = channel({
    authorize: ({ params }) => (joins.push(params), !params.refuse),
    state: () => ({ items: [] }),
    events: { add: ({ n }, { state }) => (ran.push(n), state.items.push(n)) },
  });
  const served = await serveThroughProxy(definition, TEMPLATE, options);
  const page = await open();
  await prepare?.(page, served);
  await page.goto(served.pageUrl);
  await status(page, options?.expect ?? 'live');
  return { ...served, page, ran, joins };
}

it('clicks during a 30 s outage run once and in order, with the state and the draft kept', async () => {
  const { page, proxy, ran } = await setUp({}, (page) => page.clock.install());
  await page.click('#b1');
  await settled(page);
  await page.fill('input', 'draft');
  proxy.refusing = true;
  proxy.cut();
  await status(page, 'offline');
  const before = proxy.attempts;
  await page.click('#b2');
  for (let second = 0; second < 30; second++) await page.clock.runFor(1000);
  await page.click('#b3');
  expect(await page.textContent('b')).toBe('1');
  expect(proxy.attempts - before).toBeLessThan(20);
  proxy.refusing = false;
  await texts(page, 'b').toEqual(['123']);
  expect([ran, await page.inputValue('input')]).toEqual([['1', '2', '3'], 'draft']);
});

it('a click runs once when the link dies before its answer', async () => {
  const { page, proxy, ran } = await setUp();
  proxy.swallow('down');
  await page.click('#b1');
  await expect.poll(() => ran).toEqual(['1']);
  proxy.cut();
  await settled(page);
  expect([ran, await page.textContent('b'), await page.textContent('p')]).toEqual([['1'], '1', '']);
});

it('a silent network loss is noticed and mended, with the current params', async () => {
  const { page, proxy, ran, joins } = await setUp();
  await page.$eval('live-template', (element) => (element.params = () => ({ token: window.token ?? 'old' })));
  await expect.poll(() => joins.at(-1)).toEqual({ token: 'old' });
  await page.click('#b1');
  await settled(page);
  await page.evaluate(() => (window.token = 'new'));
  proxy.swallow('both');
  await page.click('#b2');
  await page.waitForSelector('b:text("12")', { timeout: 50_000 });
  expect([ran, joins.at(-1)]).toEqual([['1', '2'], { token: 'new' }]);
});

it('after a crash and restart, an unanswered click is "outcome unknown", an unsent one is sent, and the draft stays', async () => {
  const { page, proxy, ran, restart } = await setUp();
  await page.fill('input', 'draft');
  proxy.swallow('down');
  await page.click('#b1');
  await expect.poll(() => ran).toEqual(['1']);
  proxy.refusing = true;
  proxy.cut();
  await status(page, 'offline');
  await page.click('#b2');
  await restart();
  proxy.refusing = false;
  await texts(page, 'b').toEqual(['2']);
  expect([ran, await page.inputValue('input'), await page.textContent('p')]).toEqual([
    ['1', '2'],
    'draft',
    'outcome-unknown',
  ]);
});

it('a frozen tab resumes', async () => {
  const { page, proxy, health } = await setUp();
  await page.click('#b1');
  await settled(page);
  const devtools = await page.context().newCDPSession(page);
  await devtools.send('Page.setWebLifecycleState', { state: 'frozen' });
  proxy.cut();
  await expect.poll(health).toMatchObject({ waiting: 1 });
  await devtools.send('Page.setWebLifecycleState', { state: 'active' });
  await page.click('#b2');
  await texts(page, 'b').toEqual(['12']);
});

it("Back from the browser's cache resumes", async () => {
  const { page, pageUrl, health } = await setUp();
  await page.click('#b1');
  await settled(page);
  await page.evaluate(() =>
    addEventListener('pageshow', ({ persisted }) => persisted && document.querySelector('#b2').click()),
  );
  await page.goto(`${pageUrl}/other.html`);
  await expect.poll(health).toMatchObject({ connections: 0, waiting: 1 });
  await page.evaluate(() => history.back());
  // Playwright loses track of a restored page, so it is read through the browser itself.
  const devtools = await page.context().newCDPSession(page);
  const shown = async () =>
    (await devtools.send('Runtime.evaluate', { expression: 'document.querySelector("b")?.textContent' }))
      .result.value;
  await expect.poll(shown).toBe('12');
});

it('a refused join is tried only now and then', async () => {
  const options = { attributes: `params='{"refuse":true}'`, expect: 'error' };
  const { page, joins } = await setUp(options, (page) => page.clock.install());
  for (let second = 0; second < 60; second++) await page.clock.runFor(1000);
  expect(joins.length).toBeGreaterThan(1);
  expect(joins.length).toBeLessThan(8);
  expect(page.problems).toEqual([expect.stringMatching(/refused.*Check params/)]);
});

it('adding and removing the element 200 times leaves nothing behind', async () => {
  const { page, health } = await setUp();
  const devtools = await page.context().newCDPSession(page);
  async function cycle(times) {
    await page.evaluate(async (times) => {
      window.markup ??= `<live-template url="${document.querySelector('live-template').url}" topic="test" provide-context="c">
        <input :value="x" :onkeydown.window="1" :onclick.away="1"><live-template consume-context="c"><b :text="items"></b></live-template></live-template>`;
      for (let round = 0; round < times; round++) {
        document.body.innerHTML = window.markup;
        // Some go before their join is answered, and some after.
        await new Promise((resolve) =>
          round % 3
            ? document.body.firstChild.addEventListener('livestate-change', resolve)
            : setTimeout(resolve),
        );
        document.body.innerHTML = '';
        await new Promise((resolve) => (round % 2 ? setTimeout(resolve) : resolve()));
      }
    }, times);
    await expect.poll(health).toMatchObject({ connections: 0, visitors: 0, rooms: 0 });
  }
  const counters = async () => (
    await devtools.send('HeapProfiler.collectGarbage'),
    devtools.send('Memory.getDOMCounters')
  );
  await cycle(3);
  const before = await counters();
  await cycle(200);
  await expect
    .poll(async () => (await counters()).jsEventListeners)
    .toBeLessThanOrEqual(before.jsEventListeners);
  expect((await counters()).nodes - before.nodes).toBeLessThan(50);
});

it('longpoll falls back where WebSockets are blocked, loses nothing, and does not stick', async () => {
  const { page, proxy, ran } = await setUp(
    { attributes: 'longpoll' },
    (_, { proxy }) => (proxy.blockUpgrades = true),
  );
  await page.click('#b1');
  await settled(page);
  proxy.cut();
  await page.click('#b2');
  await texts(page, 'b').toEqual(['12']);

  proxy.blockUpgrades = false;
  const usesWebSocket = new Promise((resolve) =>
    page.on('websocket', (socket) => socket.on('framereceived', resolve)),
  );
  await usesWebSocket;
  await page.click('#b3');
  await texts(page, 'b').toEqual(['123']);
  expect([ran, await page.evaluate(() => sessionStorage.length)]).toEqual([['1', '2', '3'], 0]);
});
