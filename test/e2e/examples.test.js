import { readFileSync } from 'node:fs';
import AxeBuilder from '@axe-core/playwright';
import { afterAll, describe, expect, it } from 'vitest';
import { status, texts, useBrowser } from '../support/browser.js';
import { cli, folderWith } from '../support/process.js';

const open = useBrowser();
const env = { DATABASE_URL: folderWith({}, afterAll), ASSISTANT_PIECE_MS: '4' };
const origin = await cli(['serve', 'examples/channels.ts', '--static', '.'], { env, cleanUp: afterAll })
  .ready;

async function visit(path, options) {
  const page = await open(origin + path, options);
  if (!path.includes('chat')) await status(page, 'live');
  return page;
}

const press = (page, name) => page.getByRole('button', { name, exact: true }).click();

async function enterChat(page, name) {
  await page.getByLabel('Your name').fill(name);
  await press(page, 'Enter');
  await status(page, 'live');
  return page;
}

describe('the front page', () => {
  it('shows a todo from one tab in both', async () => {
    const [first, second] = [await visit('/'), await visit('/')];
    await press(first, 'Add');
    await texts(first, '[role=alert]').toEqual(['Type something first']);
    await first.getByLabel('New item').fill('<b>Milk</b>');
    await first.keyboard.press('Enter');
    for (const page of [first, second]) await texts(page, 'li span').toContain('<b>Milk</b>');
    await expect.poll(() => first.getByLabel('New item').inputValue()).toBe('');
    await second.getByRole('checkbox', { name: 'Milk' }).click();
    await first.getByRole('checkbox', { name: 'Milk', checked: true }).waitFor();
    await press(first, 'Remove <b>Milk</b>');
    await texts(second, 'li span').not.toContain('<b>Milk</b>');
    expect([...first.problems, ...second.problems]).toEqual([]);
  });

  it('prints the markup that it runs', async () => {
    const squeeze = (text) => text.replace(/\s+/g, ' ');
    const printed = await (await visit('/')).textContent('pre');
    expect(printed).toContain('</live-template>');
    expect(squeeze(readFileSync('index.html', 'utf8'))).toContain(squeeze(printed));
  });
});

it('the counter is shared, and notices a closed tab', async () => {
  const [first, second] = [await visit('/examples/counter/'), await visit('/examples/counter/')];
  for (const name of ['Add one', 'Add one', 'Add one', 'Subtract one']) await press(first, name);
  await texts(first, 'output, #clicks, #watching').toEqual(['2', '4', '2']);
  await texts(second, 'output, #clicks').toEqual(['2', '0']);
  await second.close({ runBeforeUnload: true });
  await texts(first, '#watching').toEqual(['1']);
});

it('the chat has rooms, and shows who is online', async () => {
  const first = await enterChat(await visit('/examples/chat/'), 'One');
  const second = await enterChat(await visit('/examples/chat/'), 'Two');
  await texts(first, '#online .badge').toEqual(['One', 'Two']);
  await first.getByLabel('Message', { exact: true }).fill('Hello');
  await press(first, 'Send');
  await texts(second, '.log span').toEqual(['Hello']);
  await press(second, '#help');
  await texts(second, '#online .badge').toEqual(['Two']);
  await texts(second, '.log span').toEqual([]);
  await texts(first, '#online .badge').toEqual(['One']);
  expect([...first.problems, ...second.problems]).toEqual([]);
});

it('context sharing runs three tags on one socket', async () => {
  const page = await open();
  const sockets = [];
  page.on('websocket', (socket) => sockets.push(socket));
  await page.goto(`${origin}/examples/context/`);
  for (const name of ['Add Espresso', 'Add Espresso', 'Add Green tea']) await press(page, name);
  await texts(page, '.badge, #bill li, #bill b').toEqual([
    '3 in your order',
    '2 × Espresso',
    '1 × Green tea',
    '€8.00',
  ]);
  await press(page, 'Start again');
  await texts(page, '.badge').toEqual(['0 in your order']);
  expect([sockets.length, page.problems]).toEqual([1, []]);
});

describe.each(['light', 'dark'])('in %s, at phone width', (colorScheme) => {
  const prepare = {
    '/': () => {},
    '/examples/counter/': () => {},
    '/examples/chat/': (page) => enterChat(page, 'Three'),
    '/examples/context/': (page) => press(page, 'Add Espresso'),
    '/examples/shop/': (page) => page.getByRole('link', { name: 'Copper kettle' }).click(),
    '/examples/uploads/': (page) => press(page, 'Send'),
    '/examples/assistant/': async (page) => {
      await page.getByLabel('Question').fill('Hello');
      await press(page, 'Send');
      await page.waitForSelector('markdown-text td');
    },
    '/examples/board/': async (page) => {
      await press(page, 'Move Draw a logo right');
      await page.getByText('is full').waitFor();
    },
    '/examples/comments/': async (page) => {
      await page.getByLabel('Your comment').fill('Hello');
      await press(page, 'Post');
      await page.locator('summary').first().click();
    },
    '/examples/crm/': async (page) => {
      await press(page, 'New');
      await press(page, 'Add a contact');
      await page.waitForSelector('fieldset');
      await press(page, 'Save');
      await page.waitForSelector('fieldset [aria-invalid=true]');
    },
  };
  it.each(Object.keys(prepare))('%s is clean under axe, fits, and needs no other host', async (path) => {
    const page = await visit(path, { colorScheme, viewport: { width: 360, height: 740 } });
    const audit = async () =>
      (await new AxeBuilder({ page }).analyze()).violations.map(({ id, nodes }) => `${id}: ${nodes[0].html}`);
    expect(await audit()).toEqual([]);
    await prepare[path](page);
    expect(await audit()).toEqual([]);
    expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBe(360);
    const loaded = await page.evaluate(() =>
      performance.getEntriesByType('resource').map(({ name }) => name),
    );
    expect(loaded.filter((url) => !url.startsWith(origin))).toEqual([]);
  });
});
