import { afterAll, expect, it } from 'vitest';
import { status, texts, useBrowser } from '../support/browser.js';
import { cli } from '../support/process.js';
import { deferred } from '../support/wire.js';

const open = useBrowser();
const shop = `${await cli(['serve', 'examples/channels.ts', '--static', '.'], { cleanUp: afterAll }).ready}/examples/shop/`;

const follow = (page, name) => page.getByRole('link', { name }).click();
const isAt = (page, path, heading) =>
  expect
    .poll(async () => [page.url(), await page.textContent('h2'), await page.title()])
    .toEqual([shop + path, heading, `${heading} · Tea shop`]);

it('goes from list to product to cart and back, with no page load', async () => {
  const page = await open(shop);
  await status(page, 'live');
  await page.evaluate("import('/live-template.navigate.js').then(() => (window.sameLoad = true))");
  await follow(page, 'Copper kettle');
  await isAt(page, 'products/kettle', 'Copper kettle');
  await page.getByRole('button', { name: 'Add to cart' }).click();
  await isAt(page, 'cart', 'Cart');
  await texts(page, 'li span, .badge').toEqual(['Cart (1)', '1 × Copper kettle']);
  await page.goBack();
  await isAt(page, 'products/kettle', 'Copper kettle');
  await page.goBack();
  await isAt(page, '', 'All things');
  await page.goForward();
  await page.goForward();
  await isAt(page, 'cart', 'Cart');
  expect([await page.evaluate(() => window.sameLoad), page.problems]).toEqual([true, []]);
  await follow(page, '<live-template>');
  await page.getByLabel('New item').waitFor();
});

it('can be browsed with JavaScript off', async () => {
  const page = await open(shop, { javaScriptEnabled: false });
  await texts(page, 'li a').toEqual(['Copper kettle', 'Stoneware teapot', 'Pair of cups']);
  await follow(page, 'Pair of cups');
  await isAt(page, 'products/cups', 'Pair of cups');
  await follow(page, 'Cart (0)');
  await isAt(page, 'cart', 'Cart');
  expect((await page.goto(`${shop}products/%3Cb%3E`)).status()).toBe(404);
  await isAt(page, 'products/%3Cb%3E', 'Not found');
  await page.goto(`${shop}products`);
  await isAt(page, '', 'All things');
});

it('goes live with no flash and no doubled row', async () => {
  const page = await open();
  const script = deferred();
  await page.route('**/live-template.js', (route) => script.promise.then(() => route.continue()));
  await page.goto(shop, { waitUntil: 'commit' });
  await page.waitForFunction(() => document.readyState !== 'loading' && document.querySelector('li'));
  await page.evaluate(() => {
    const element = document.querySelector('live-template');
    const note = () =>
      window.seen.add([...element.querySelectorAll('a, h2, p')].map(({ textContent }) => textContent).join());
    window.seen = new Set();
    note();
    new MutationObserver(note).observe(element, {
      subtree: true,
      childList: true,
      characterData: true,
      attributes: true,
    });
  });
  script.resolve();
  await status(page, 'live');
  expect(await page.evaluate(() => [...window.seen])).toEqual([
    'All things,Cart (0),All things,Copper kettle,Stoneware teapot,Pair of cups',
  ]);
});
