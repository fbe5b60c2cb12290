import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { pathToFileURL } from 'node:url';
import { beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { root } from '../../scripts/shell.js';
import { documentWith, settled, status, texts, useBrowser } from '../support/browser.js';
import { portOf, startProxy } from '../support/proxy.js';
import { serveHttp } from '../support/wire.js';
import { buildRelease } from './release.js';

const open = useBrowser();
const kits = { today: root };
beforeAll(async () => {
  kits.released = await buildRelease();
});

const TEMPLATE = `
  <h1 :text="path"></h1><a href="/next">Next</a><a href="/old">Old</a>
  <form id="add" :sendsubmit="add"><input name="title" :value="draft"><em :text="$live.error?.errors.title"></em></form>
  <ul><li :each="item in items" :text="item.title" :sendclick="remove" :data-id="item.id"></li></ul>
  <button id="write" :sendclick="write">Write</button><q :text="story"></q>
  <button id="forbidden" :sendclick="forbidden">No</button><output :text="$live.error"></output>
  <form id="upload" :sendsubmit="upload"><input type="file" name="note"><button>Send</button></form>
  <pre :text="note"></pre>`;

// Long, so that a server which can append to a text would want to.
const SENTENCE = 'And then something else happened. '.repeat(20);

const app = {
  shared: () => ({ items: [], lastId: 0 }),
  state: () => ({ path: '', story: '', note: '' }),
  navigate({ path }, { state, navigate, setTitle }) {
    if (path === '/old') navigate('/new');
    state.path = path;
    setTitle(`At ${path}`);
  },
  events: {
    add: {
      schema: z.object({ title: z.string().min(2, 'Too short') }),
      handle: ({ title }, { shared }) => shared.items.push({ id: ++shared.lastId, title }),
    },
    remove: ({ id }, { shared }) => (shared.items = shared.items.filter((item) => item.id !== Number(id))),
    write: (_, { state }) => (state.story += SENTENCE),
    forbidden(_, { shared, reject }) {
      shared.items = [];
      reject('Not allowed');
    },
    upload: {
      uploads: { maxBytes: 1000, types: ['text/plain'] },
      handle: async ({ note }, { state }) => (state.note = `${note.name}: ${await text(note.stream())}`),
    },
  },
};

/** Serves one kit's scripts, and the page at every other path. */
function servePage(kit, attributes) {
  return serveHttp(({ url }, response) => {
    if (/^\/live-template[.a-z]*\.js$/.test(url)) {
      response.setHeader('content-type', 'text/javascript').end(readFileSync(join(kit, 'dist', url)));
      return;
    }
    const tag = `<live-template topic="app" navigate ${attributes}><template>${TEMPLATE}</template></live-template>`;
    response.setHeader('content-type', 'text/html').end(documentWith(tag));
  });
}

async function add(page, title) {
  await page.fill('[name=title]', title);
  await page.press('[name=title]', 'Enter');
  await settled(page);
}

describe.each([
  { script: 'released', server: 'today', transport: 'WebSocket' },
  { script: 'today', server: 'released', transport: 'WebSocket' },
  { script: 'released', server: 'today', transport: 'longpoll' },
  { script: 'today', server: 'released', transport: 'longpoll' },
])('script $script, server $server, by $transport', ({ script, server, transport }) => {
  async function visit() {
    const entry = pathToFileURL(join(kits[server], 'dist/lib/server/index.js'));
    const { channel, createServer } = await import(entry.href);
    const proxy = await startProxy(0);
    onTestFinished(() => proxy.close());
    const origin = await servePage(
      kits[script],
      `url="${proxy.url}" ${transport === 'longpoll' ? transport : ''}`,
    );
    const live = createServer({ channels: { app: channel(app) }, origins: [origin] });
    onTestFinished(() => live.close());
    proxy.ports = [portOf(await live.listen(0))];
    const page = await open(`${origin}/first`);
    await status(page, 'live');
    await texts(page, 'h1').toEqual(['/first']);
    return { page, proxy, live };
  }

  it('forms, patches, rejections, an upload and navigation work', async () => {
    const { page } = await visit();
    await add(page, 'x');
    await texts(page, 'li, em').toEqual(['Too short']);
    expect(await page.inputValue('[name=title]')).toBe('x');
    for (const title of ['Milk', 'Eggs', 'Tea']) await add(page, title);
    await page.getByText('Eggs').click();
    await texts(page, 'li, em').toEqual(['', 'Milk', 'Tea']);
    expect(await page.inputValue('[name=title]')).toBe('');

    for (const times of [1, 2]) {
      await page.click('#write');
      await texts(page, 'q').toEqual([SENTENCE.repeat(times)]);
    }

    await page.click('#forbidden');
    await texts(page, 'li, output').toEqual(['Milk', 'Tea', 'Not allowed']);

    await page.setInputFiles('[name=note]', {
      name: 'a.txt',
      mimeType: 'text/plain',
      buffer: Buffer.from('Hi'),
    });
    await page.click('#upload button');
    await texts(page, 'pre').toEqual(['a.txt: Hi']);

    const place = () => expect.poll(() => page.evaluate(() => [location.pathname, document.title]));
    await page.getByText('Next').click();
    await place().toEqual(['/next', 'At /next']);
    await page.getByText('Old').click();
    await place().toEqual(['/new', 'At /new']);
    await page.goBack();
    await place().toEqual(['/next', 'At /next']);
    // The visitor's own state is still there, so no link loaded a new page.
    await texts(page, 'h1, pre').toEqual(['/next', 'a.txt: Hi']);
    expect(page.problems).toEqual([]);
  });

  it('a cut link resumes: the state stays, what was missed shows, and a waiting event runs once', async () => {
    const { page, proxy, live } = await visit();
    await page.click('#write');
    await settled(page);
    await page.fill('[name=title]', 'draft');
    proxy.refusing = true;
    proxy.cut();
    await status(page, 'offline');
    await page.click('#write');
    await live.update('app', ({ shared }) => shared.items.push({ id: 0, title: 'Missed' }));
    proxy.refusing = false;
    await status(page, 'live');
    await settled(page);
    await texts(page, 'li, q, output').toEqual(['Missed', SENTENCE.repeat(2), '']);
    expect(await page.inputValue('[name=title]')).toBe('draft');
  });
});

it.each(['live-template.js', 'live-template.csp.js'])('%s exports what the release’s did', async (file) => {
  async function namesIn(kit) {
    const page = await open(await servePage(kit, ''));
    return page.evaluate(`import('/${file}').then(Object.keys)`);
  }
  const released = await namesIn(kits.released);
  expect(released).toContain('LiveTemplateElement');
  expect(await namesIn(kits.today)).toEqual(expect.arrayContaining(released));
});
