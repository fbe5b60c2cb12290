import { createHash, randomBytes } from 'node:crypto';
import { expect, it } from 'vitest';
import { serveThroughProxy, status, texts, useBrowser } from '../support/browser.js';
import { cli } from '../support/process.js';

const open = useBrowser();
const image = (bytes) => ({ name: 'photo.png', mimeType: 'image/png', buffer: randomBytes(bytes) });

it('the example takes a file whole, and refuses another type by field', async () => {
  const page = await open(
    `${await cli(['serve', 'examples/channels.ts', '--static', '.']).ready}/examples/uploads/`,
  );
  const send = async (file) => (
    await page.setInputFiles('input', file),
    page.getByRole('button', { name: 'Send' }).click()
  );
  await send({ ...image(5), mimeType: 'text/html' });
  await texts(page, '[role=alert]').toEqual(['must be of type image/* or application/pdf']);
  const file = image(3_000_000);
  await send(file);
  await texts(page, 'li b, li code, [role=alert]').toEqual([
    '',
    'photo.png',
    createHash('sha256').update(file.buffer).digest('hex'),
  ]);
  await expect.poll(() => page.inputValue('input')).toBe('');
  expect(page.problems).toEqual([]);
});

async function slowUpload(event = 'save') {
  const served = await serveThroughProxy(
    {
      state: () => ({ clicks: 0, saved: [] }),
      events: {
        click: (_, { state }) => state.clicks++,
        check: () => {},
        save: {
          uploads: { maxBytes: 1e7, types: ['image/png'] },
          handle: ({ note, photo }, { state }) => state.saved.push(`${note} ${photo.size}`),
        },
      },
    },
    `<form id="mine" :sendsubmit="${event}" :sendchange="check"><input name="note" :value="draft"><input type="file" name="photo"><button>Send</button></form>
     <template :if="$live.uploads.photo"><progress :value="$live.uploads.photo.progress"></progress><u :onclick="$live.uploads.mine.cancel()">Cancel</u></template>
     <b :sendclick="click" :text="clicks"></b><p :each="line in saved" :text="line"></p><i :text="$live.error"></i><s :text="$live.pending"></s>`,
  );
  const page = await open(served.pageUrl);
  await status(page, 'live');
  const devtools = await page.context().newCDPSession(page);
  const throttle = (uploadThroughput) =>
    devtools.send('Network.emulateNetworkConditions', {
      offline: false,
      latency: 0,
      downloadThroughput: -1,
      uploadThroughput,
    });
  await throttle(200_000);
  await page.setInputFiles('[type=file]', image(8_000_000));
  await page.fill('[name=note]', 'mine');
  await page.click('button');
  const underWay = () => page.waitForFunction(() => document.querySelector('progress')?.value > 0);
  return { ...served, page, throttle, underWay };
}

it('from another origin, it shows progress, holds up no other event, and outlives a cut', async () => {
  const { page, proxy, throttle, underWay } = await slowUpload();
  await underWay();
  await page.click('b');
  await texts(page, 'b, p, i, s').toEqual(['1', '', '1']);
  expect(await page.getAttribute('form', 'aria-busy')).toBe('true');
  proxy.cut();
  await throttle(-1);
  await texts(page, 'p').toEqual(['mine 8000000']);
  await texts(page, 'progress').toEqual([]);
});

it('starts again after a silent loss', async () => {
  const { page, proxy, throttle, underWay } = await slowUpload();
  await underWay();
  proxy.swallow();
  await throttle(-1);
  await page.getByText('mine 8000000').waitFor({ timeout: 55_000 });
  await texts(page, 'progress, i').toEqual(['']);
});

it('can be cancelled, which keeps the form as it is', async () => {
  const { page, underWay } = await slowUpload();
  await underWay();
  await page.click('u');
  await texts(page, 'p, progress, i, s').toEqual(['The upload was cancelled.', '0']);
  expect(await page.evaluate(() => document.querySelector('[type=file]').files.length)).toBe(1);
});

it('a file for an event that takes none is a clear error', async () => {
  const { page } = await slowUpload('click');
  await texts(page, 'b, i').toEqual(['0', expect.stringMatching(/"click" takes no files.*"photo"/)]);
});
