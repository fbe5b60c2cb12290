import { expect, it } from 'vitest';
import { serveThroughProxy, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

it('the inspector loads only with debug, shows state and frames, and adds latency or goes offline', async () => {
  const { pageUrl } = await serveThroughProxy(
    { state: () => ({ count: 0, note: '<img>' }), events: { add: (_, { state }) => state.count++ } },
    '<button :sendclick="add" :text="count"></button>',
  );
  const page = await open(pageUrl);
  await status(page, 'live');
  const scripts = () =>
    page.evaluate(() => performance.getEntriesByType('resource').map(({ name }) => name.split('/').at(-1)));
  expect(await scripts()).toEqual(['live-template.js']);
  const setDebug = (on) =>
    page.evaluate((on) => document.querySelector('live-template').toggleAttribute('debug', on), on);
  await setDebug(true);

  await page.getByLabel('Latency').fill('300');
  await page.click('button');
  await texts(page, 'li summary').toEqual([
    expect.stringMatching(/↓ answer \d+ B after (29\d|[3-9]\d\d|\d{4,}) ms$/),
    expect.stringMatching(/↓ state:patch \d+ B$/),
    expect.stringMatching(/^\d\d:\d\d:\d\d\.\d{3} ↑ add \d+ B$/),
  ]);
  await expect
    .poll(async () => JSON.parse(await page.getByLabel('State').textContent()))
    .toEqual({ count: 1, note: '<img>' });

  await page.getByLabel('Offline').check();
  await status(page, 'offline');
  await page.click('button');
  await page.getByText('test: offline, 1 pending').waitFor();
  await page.getByLabel('Offline').uncheck();
  await texts(page, 'button').toEqual(['2']);

  await page.getByLabel('Offline').check();
  await status(page, 'offline');
  await setDebug(false);
  await status(page, 'live');
  expect([await page.getByLabel('Inspector').count(), page.problems]).toEqual([0, []]);
});
