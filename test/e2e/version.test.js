import { writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, it } from 'vitest';
import WebSocket from 'ws';
import { documentWith, serveThroughProxy, status, texts, useBrowser } from '../support/browser.js';
import { cli, folderWith } from '../support/process.js';
import { portOf } from '../support/proxy.js';
import { start } from '../support/wire.js';

const open = useBrowser();

const OLD = { state: () => ({ todos: ['Old'] }), events: { save() {} } };
const NEW = { state: () => ({ items: ['New'] }), events: { save() {} } };
const TEMPLATE = `<h1 :text="$live.stale"></h1><li :each="todo in todos" :text="todo"></li>
  <form :if="todos" :sendsubmit="save"><input name="text" :value="draft"><input name="password" type="password"></form>`;

/** A page on version 1. `deploy` replaces its server, and resolves when the page has joined the new one. */
async function visit(attributes, template = TEMPLATE) {
  const first = await serveThroughProxy(OLD, template, { attributes, version: '1' });
  let running = first;
  const page = await open();
  await page.clock.install();
  page.loads = 0;
  page.on('request', (request) => (page.loads += Number(request.isNavigationRequest())));
  await page.goto(first.pageUrl, { waitUntil: 'networkidle' });
  await status(page, 'live');
  async function deploy(version, definition = NEW) {
    const next = await start({ test: definition }, { version, origins: [first.pageUrl] });
    first.proxy.ports = [portOf(next.url)];
    await running.server.close();
    running = next;
    await page.waitForFunction((wanted) => {
      const liveState = document.querySelector('live-template')?.liveState;
      return liveState?.status === 'live' && liveState.membership.agreement.version === wanted;
    }, version);
  }
  /** Gives a reload every chance to happen, and tells how often the page has loaded. */
  async function loadsAfter(ms) {
    for (const step of [ms, 300, 300]) await page.clock.runFor(step);
    await page.evaluate(() => fetch('/other.html'));
    return page.loads;
  }
  return { page, deploy, loadsAfter };
}

it('$live.stale is true while the version differs from the first that the page met', async () => {
  const { page, deploy } = await visit('');
  await deploy('1');
  await texts(page, 'h1').toEqual(['false']);
  await deploy('2');
  await texts(page, 'h1, li').toEqual(['true']);
  // A new join of the same page does not forget.
  await page.$eval('live-template', (element) => (element.params = { other: true }));
  await status(page, 'live');
  await texts(page, 'h1').toEqual(['true']);
  await deploy('1', OLD);
  await texts(page, 'h1, li').toEqual(['false', 'Old']);
  expect([page.loads, page.problems.filter((text) => !/WebSocket/.test(text))]).toEqual([1, []]);
});

it('reload waits for a draft and its answer, and keeps the old keys on screen until then', async () => {
  const { page, deploy, loadsAfter } = await visit('reload');
  await page.fill('[name=text]', 'Unsent');
  const answer = {};
  const saved = new Promise((resolve) => {
    answer.onSave = resolve;
  });
  const save = ({ text }) => new Promise((resolve) => answer.onSave([text, resolve]));
  await deploy('2', { ...NEW, events: { save } });
  await texts(page, 'h1, li').toEqual(['true', 'Old']);
  expect(await loadsAfter(1000)).toBe(1);

  await page.$eval('form', (form) => form.requestSubmit());
  const [text, accept] = await saved;
  await page.fill('[name=text]', '');
  expect([text, await loadsAfter(1000)]).toEqual(['Unsent', 1]);
  accept();
  await page.waitForFunction(() => document.querySelector('h1')?.textContent === 'false');
  expect(await loadsAfter(1000)).toBe(2);
});

it('reload keeps the old keys in an element that shares the connection', async () => {
  const { page, deploy } = await visit('reload provide-context="shared"');
  await page.evaluate(() =>
    document.body.insertAdjacentHTML(
      'beforeend',
      '<live-template consume-context="shared"><template><b :text="todos.join() + $live.stale"></b></template></live-template>',
    ),
  );
  await texts(page, 'b').toEqual(['Oldfalse']);
  await page.fill('[name=text]', 'Unsent');
  await deploy('2');
  await texts(page, 'b').toEqual(['Oldtrue']);
});

it('reload waits for a chosen file in another element', async () => {
  const { page, deploy, loadsAfter } = await visit('reload');
  await page.evaluate(() => {
    const other = document.querySelector('live-template').cloneNode();
    other.removeAttribute('reload');
    other.innerHTML = '<input type="file">';
    document.body.appendChild(document.createElement('div')).attachShadow({ mode: 'open' }).append(other);
  });
  await page.setInputFiles('[type=file]', {
    name: 'a.txt',
    mimeType: 'text/plain',
    buffer: Buffer.from('a'),
  });
  await deploy('2');
  expect(await loadsAfter(1000)).toBe(1);
  await page.setInputFiles('[type=file]', []);
  await expect.poll(() => page.loads).toBe(2);
});

it('reload does not wait for what persist keeps, but does for a password', async () => {
  const { page, deploy, loadsAfter } = await visit('reload persist');
  await page.fill('[name=text]', 'Kept');
  await page.fill('[name=password]', 'not kept');
  await deploy('2', OLD);
  expect(await loadsAfter(1000)).toBe(1);
  await page.fill('[name=password]', '');
  await page.waitForFunction(() => document.querySelector('h1')?.textContent === 'false');
  await expect.poll(() => page.inputValue('[name=text]')).toBe('Kept');
  expect(page.loads).toBe(2);
});

it('reload backs off when a rolling deploy hands out both versions in turn', async () => {
  const { page, deploy, loadsAfter } = await visit('reload');
  const isCurrent = () => page.waitForFunction(() => document.querySelector('h1')?.textContent === 'false');
  for (const [index, version] of ['2', '1'].entries()) {
    await deploy(version);
    await expect.poll(() => page.loads).toBe(index + 2);
    await isCurrent();
  }
  await page.waitForLoadState('networkidle');
  await page.clock.setSystemTime(
    await page.evaluate(() => JSON.parse(sessionStorage['live-template-reloads'])[0].at),
  );
  await deploy('2');
  expect(await loadsAfter(0)).toBe(3);
  await page.clock.setSystemTime(Date.now() + 20_000);
  await expect.poll(() => page.loads).toBe(4);
});

it('a prerendered page from a cache is stale at its first join, and reloads only once', async () => {
  const html = documentWith(
    `<live-template url="/live_state" topic="test" prerender reload><template>${TEMPLATE}</template></live-template>`,
  );
  const old = await start({ test: OLD }, { version: '"1"' });
  const cached = (await old.server.prerender(html, { headers: {} })).html;
  let loads = 0;
  function fetch() {
    loads++;
    return new Response(cached, { headers: { 'content-type': 'text/html' } });
  }
  const { origin } = await start({ test: NEW }, { version: '2', fetch });
  const page = await open();
  await page.goto(origin);
  await expect.poll(() => loads).toBe(2);
  await page.waitForFunction(
    () =>
      performance.getEntriesByType('navigation')[0].type === 'reload' &&
      document.querySelector('[status=live]'),
  );
  await page.waitForLoadState('networkidle');
  await texts(page, 'h1').toEqual(['true']);
  expect(loads).toBe(2);
});

/** The reply to a join on a socket with this query. */
const joinReply = (origin, query) =>
  new Promise((resolve) => {
    const socket = new WebSocket(`${origin.replace('http', 'ws')}/live_state/websocket?vsn=2.0.0${query}`);
    socket.on('open', () => socket.send(JSON.stringify(['1', '1', 'test', 'phx_join', {}])));
    socket.once('message', (text) => {
      socket.close();
      resolve(JSON.parse(text)[4].response);
    });
  });

it('only a client that asks for it is told the version, which must be a text', async () => {
  const { origin } = await start({ test: OLD }, { version: 'a' });
  const replies = await Promise.all(
    ['', '&live_template=1', '&live_template=2'].map((query) => joinReply(origin, query)),
  );
  expect(replies.map(({ version }) => version)).toEqual([undefined, undefined, 'a']);
  await expect(start({}, { version: {} })).rejects.toThrow('options.version must be a text');
});

it("serve derives the version from the code's contents, and not from its place or the data", async () => {
  const files = {
    'channels.ts': 'import "./lib.ts"; export default { test: {} }',
    'lib.ts': '',
    'public/a/page.html': '',
    'public/app.js': '',
    'public/app.css': '',
  };
  async function versionWith(changes) {
    const cwd = folderWith(files);
    for (const [name, text] of Object.entries(changes)) writeFileSync(joinPath(cwd, name), text);
    const server = cli(['serve', 'channels.ts'], { cwd });
    const { version } = await joinReply(await server.ready, '&live_template=2');
    server.child.kill();
    return version;
  }
  const [plain, withData, own, ...changed] = await Promise.all([
    versionWith({}),
    versionWith({ 'public/data.json': '1', 'public/photo.png': '1', 'server.log': '1', 'unused.js': '1' }),
    versionWith({ 'channels.ts': 'export default { test: {} }; export const options = { version: "mine" }' }),
    ...Object.keys(files).map((name) => versionWith({ [name]: `${files[name]} ` })),
  ]);
  expect([withData, own]).toEqual([plain, 'mine']);
  expect(new Set([plain, ...changed]).size).toBe(6);
});
