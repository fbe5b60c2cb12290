import { channel } from 'live-template-kit/server';
import { expect, it } from 'vitest';
import { serveThroughProxy, status, useBrowser } from '../support/browser.js';

const open = useBrowser();

async function setUp(attributes) {
  const definition = channel({ state: () => ({}) });
  const served = await serveThroughProxy(definition, '<p>Here</p>', { attributes });
  return { ...served, page: await open() };
}

it.each([
  ['', []],
  ['longpoll', ['/live-template.longpoll.js']],
])('an element with "%s" fetches %j beside the bundle', async (attributes, files) => {
  const { page, pageUrl } = await setUp(attributes);
  const paths = [];
  page.on('request', (request) => paths.push(new URL(request.url()).pathname));
  await page.goto(pageUrl);
  await status(page, 'live');
  await expect.poll(() => paths).toEqual(['/', '/live-template.js', ...files]);
});

it('a page that cannot get the long-polling file says so, and polls once it can', async () => {
  const { page, pageUrl, proxy } = await setUp('longpoll');
  proxy.blockUpgrades = true;
  await page.route(/longpoll\.js/, (route) => route.abort());
  await page.goto(pageUrl);
  await expect
    .poll(() => page.problems.join(), { timeout: 10_000 })
    .toMatch(/No long polling: .*Serve all of dist/);
  await page.unrouteAll();
  await status(page, 'live');
});

it('a file that fails is reported once, and fetched again until it arrives', async () => {
  const { page, pageUrl } = await setUp('debug');
  await page.route(/inspector\.js/, (route) => route.abort(), { times: 2 });
  const arrival = page.waitForResponse(/inspector\.js/);
  await page.goto(pageUrl);
  await arrival;
  await page.getByText('Offline').waitFor({ state: 'attached' });
  expect(page.problems.filter((problem) => problem.includes('Serve all of'))).toHaveLength(1);
});
