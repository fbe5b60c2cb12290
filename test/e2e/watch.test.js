import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, it } from 'vitest';
import WebSocket from 'ws';
import { documentWith, status, texts, useBrowser } from '../support/browser.js';
import { cli, folderWith } from '../support/process.js';

const open = useBrowser();

const channels = ({ add = 'state.count++', first = '0', view = 'state' } = {}) => `export default { test: {
  state: () => ({ count: ${first}, rows: 100, note: { id: 1, text: 'Old' } }),
  events: { add(_, { state }) { ${add} } },
  view: ({ state }) => ${view},
} };`;
const element = (template, attributes = '') =>
  `<live-template url="/live_state" topic="test" ${attributes}><template>${template}</template></live-template>`;
const COUNTER = '<button id="add" :sendclick="add" :text="count"></button>';

async function serve(files, flags = ['--watch']) {
  const cwd = folderWith({ 'channels.ts': channels(), ...files });
  const server = cli(['serve', 'channels.ts', ...flags], { cwd });
  /** As many editors do, by renaming another file. */
  function save(name, text) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, `${name}.tmp`), text);
    renameSync(join(cwd, `${name}.tmp`), join(cwd, name));
  }
  return { origin: await server.ready, save, server };
}

const STRICT = `<!doctype html><html lang="en"><head><meta charset="utf-8">
  <meta http-equiv="Content-Security-Policy" content="default-src 'none'; script-src 'nonce-a'; connect-src 'self'; img-src data:">
  <link rel="icon" href="data:,"><script nonce="a" type="module" src="/live-template.csp.js"></script></head>`;

it.each([
  ['a page', 'index.html', documentWith(''), ''],
  ['a prerendered page with a policy, in a subfolder', 'a/b/page.html', STRICT, 'prerender'],
  ['a page with persist', 'index.html', documentWith(''), 'persist'],
])('saving %s keeps the session, drafts, focus and scroll', async (_, name, head, attributes) => {
  const pageWith = (title) =>
    head +
    element(
      `<h1>${title}</h1>${COUNTER}<p :each="n in rows" :text="n"></p>
      <form><input name="text" :value="note.text"><textarea name="free"></textarea></form>`,
      attributes,
    );
  const { origin, save } = await serve({ [`public/${name}`]: pageWith('One') });
  const page = await open(`${origin}/${name}`);
  await status(page, 'live');
  await page.click('#add');
  await page.fill('textarea', 'Unbound');
  await page.fill('input', 'Half typed');
  await page.keyboard.press('ArrowLeft');
  const look = () =>
    page.evaluate(() => [
      ...[...document.querySelectorAll('input, textarea')].map(({ value }) => value),
      document.activeElement.name,
      document.activeElement.selectionStart,
      Math.round(scrollY),
    ]);
  const before = await look();
  expect(before.at(-1)).toBeGreaterThan(1000);

  for (const title of ['Two', 'Three']) {
    save(`public/${name}`, pageWith(title));
    await page.getByText(title).waitFor();
    await expect.poll(look).toEqual(before);
  }
  await page.click('#add');
  await texts(page, '#add').toEqual(['2']);
  expect(page.problems).toEqual([]);

  await page.reload();
  await status(page, 'live');
  await texts(page, '#add').toEqual([attributes === 'persist' ? '2' : '0']);
});

it('saving a style sheet, or one that it imports, needs no reload', async () => {
  const { origin, save } = await serve({
    'public/index.html': documentWith(`<link rel="stylesheet" href="css/main.css">
      <style>@import "css/inline.css";</style><h1>Title</h1>`),
    'public/css/main.css': '@import "more.css"; h1 { order: 1 }',
    'public/css/more.css': 'h1 { z-index: 1 }',
    'public/css/inline.css': 'h1 { flex-grow: 1 }',
  });
  const page = await open(origin);
  const heading = await page.$('h1');
  const styles = () =>
    expect.poll(() =>
      heading.evaluate((h1) =>
        ['order', 'zIndex', 'flexGrow'].map((name) => getComputedStyle(h1)[name]).join(),
      ),
    );
  save('public/css/main.css', '@import "more.css"; h1 { order: 2 }');
  await styles().toBe('2,1,1');
  save('public/css/more.css', 'h1 { z-index: 3 }');
  await styles().toBe('2,3,1');
  save('public/css/inline.css', 'h1 { flex-grow: 4 }');
  await styles().toBe('2,3,4');
  await expect.poll(() => page.locator('link[rel=stylesheet]').count()).toBe(1);
});

it("shows a channel's errors with their places, until they are mended", async () => {
  const { origin, save, server } = await serve({ 'public/index.html': STRICT + element(COUNTER) });
  const page = await open(origin);
  await status(page, 'live');
  const errors = () => texts(page, 'live-template-error [role=alert]');
  let reloads = 0;
  async function change(parts) {
    save('channels.ts', channels(parts));
    await server.printed(new RegExp(`(.*?Reloaded){${++reloads}}`, 's'));
  }

  save('channels.ts', channels({ add: 'const = 1' }));
  await errors().toEqual([expect.stringMatching(/did not load.*channels\.ts:3/)]);
  await change({ add: 'throw new Error("<b>no</b>")' });
  await errors().toEqual([]);
  await page.click('#add');
  await errors().toEqual([expect.stringMatching(/"add".*<b>no<\/b>.*channels\.ts:3/)]);
  await page.getByRole('button', { name: 'Dismiss' }).click();
  await errors().toEqual([]);
  await change({ view: 'state.no.view' });
  await errors().toEqual([expect.stringMatching(/reading 'view'.*channels\.ts:4/)]);
  await change({ first: 'noState' });
  await page.reload();
  await errors().toEqual([expect.stringMatching(/Joining.*noState is not defined.*channels\.ts:2/)]);
  await change({ first: '7' });
  await errors().toEqual([]);
  await texts(page, '#add').toEqual(['7']);
});

it('follows a page that options.fetch makes, under its policy', async () => {
  const { origin, save } = await serve({
    'public/main.css': 'h1 { order: 1 }',
    'channels.ts': `${channels()} export const options = { fetch: ({ url }) => url.endsWith('/') ? new Response(
      '<link rel="stylesheet" href="main.css"><h1>Made</h1>',
      { headers: { 'content-type': 'text/html', 'content-security-policy': "script-src 'nonce-a'" } }) : null };`,
  });
  const page = await open(origin);
  save('public/main.css', 'h1 { order: 2 }');
  await expect.poll(() => page.$eval('h1', (h1) => getComputedStyle(h1).order)).toBe('2');
});

const opens = (origin, options) =>
  new Promise((resolve) => {
    const socket = new WebSocket(`${origin.replace('http', 'ws')}/live_state/watch`, options);
    socket.on('error', () => resolve(false));
    socket.on('open', () => {
      socket.close();
      resolve(true);
    });
  });

it('tells no page of another origin, and adds nothing to HTML that a script fetches', async () => {
  const { origin } = await serve({ 'public/index.html': '<p>Part</p>' });
  expect([await opens(origin), await opens(origin, { origin: 'http://other.test' })]).toEqual([true, false]);
  const page = await open(origin);
  expect(await page.evaluate(async () => (await fetch('/')).text())).toBe('<p>Part</p>');
});

it('serves none of it, and no stack, without --watch', async () => {
  const html = documentWith(element(`${COUNTER}<p :txet="count" :text="$live.error?.message"></p>`));
  const files = { 'public/index.html': html, 'channels.ts': channels({ add: 'throw new Error("secret")' }) };
  const { origin } = await serve(files, []);
  expect(await (await fetch(origin)).text()).toBe(html);
  for (const path of ['/live_state/watch.js', '/watch.js', '/live-template.watch.js'])
    expect((await fetch(origin + path)).status).toBe(404);
  expect(await opens(origin)).toBe(false);
  const page = await open(origin);
  await page.click('#add');
  await texts(page, 'p').toEqual([expect.stringContaining('failed on the server')]);
  expect((await page.content()) + page.problems.join()).not.toMatch(/secret|channels\.ts/);
});

it.each([
  ['debug', 'debug', []],
  ['--watch', '', ['--watch']],
  ['both', 'debug', ['--watch']],
])('names each mistake once in the console, with %s', async (_, attributes, flags) => {
  const wrong = `<b :txet="count"></b> <i @click="add">{{ count }}</i> <u :each="x in todso"></u>
    <template :each="todo in todos.filter(t => t)"><p :if="todo.titel" :use="row"></p></template>
    <template :scope="{ mine: user }"><s :text="mine.nmae + $live.stael"></s></template>`;
  const right = `<input :value="draft"><input :value="todo"><p :if="error" :text="Math.max(count, 1)"></p>
    <p :each="item, index in todos" :text="item.date ?? item.line2 ?? item.liked ?? item.dueAt + index"></p>
    <p :scope="{ conut: 0 }" :text="conut"></p><p :text="todos.map(user => user.naem).join() + usre"></p>
    <p :ref="usre" :onclick="e => { let cuont = 1; sendEvent('add', { cuont }) }"></p><code>{{ literal }}</code>`;
  const { origin } = await serve(
    {
      'channels.ts': `export default { test: {
        state: () => ({ count: 0, drafts: [], errors: [], user: { name: '' }, todos: [] }),
        events: { add: (_, { state }) => { state.count++; state.todos.push({ title: '', data: 1, line1: 1, likes: 1, done: true }) } },
      } }`,
      'public/index.html':
        documentWith(`<template id="row"><em :text="todo.dnoe"></em><a :if="false" :use="row"></a></template>
        ${element(`${COUNTER}<button id="ad" :sendclick="ad">Add</button>${wrong}${right}`, attributes)}`),
    },
    flags,
  );
  const page = await open();
  const said = [];
  page.on('console', (message) => message.type() === 'warning' && said.push(message.text()));
  const line = (text) => expect.stringContaining(`live-template: ${text}`);
  const atFirst = [
    line('<b :txet="count">: :txet is not a directive. Did you mean :text?'),
    line('<i @click="add">: @click does nothing here.'),
    line('<i>: {{ count }} is not filled in.'),
    line('<u :each="x in todso">: The state has no "todso". Did you mean todos?'),
    line('<s :text="mine.nmae + $live.stael">: There is no field "nmae". Did you mean name?'),
    line('<s :text="mine.nmae + $live.stael">: There is no field "stael". Did you mean stale?'),
  ];
  await page.goto(origin);
  await expect.poll(() => said).toEqual(expect.arrayContaining(atFirst));
  await page.$eval('#add', (button) => button.click());
  await expect
    .poll(() => said.slice(atFirst.length))
    .toEqual([
      line('<p :if="todo.titel">: There is no field "titel". Did you mean title?'),
      line('<em :text="todo.dnoe">: There is no field "dnoe". Did you mean done?'),
    ]);
  await page.$eval('#ad', (button) => button.click());
  await expect.poll(() => page.problems).toEqual([expect.stringContaining('There is no event "ad"')]);
});
