import { expect, it } from 'vitest';
import { z } from 'zod';
import { isWebKit, serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

const schema = z.object({
  customer: z.object({ name: z.string().min(2, 'Too short') }),
  items: z.array(z.object({ qty: z.number('Give a number').min(1, 'At least 1') })),
});

const FILE = { name: 'c.txt', mimeType: 'text/plain', buffer: Buffer.from('ccc') };
const withSizes = (_, value) => (value instanceof File ? `${value.size} bytes` : value);

/** `received` has each event that reached a handler. `before` gets the page before it loads. */
async function setUp(template, before) {
  const received = [];
  const note = (name) => (payload) => void received.push([name, payload]);
  const events = {
    note: note('note'),
    pass: () => {},
    check: { schema, handle: () => {} },
    save: { schema, handle: note('save') },
    attach: {
      uploads: { maxBytes: 10, maxFiles: 2, types: ['*/*'] },
      handle: (payload) => void received.push(JSON.parse(JSON.stringify(payload, withSizes))),
    },
    refuse: (_, { reject }) => reject('No', { email: 'Taken' }),
  };
  const served = await serveThroughProxy({ state: () => ({ count: 2, on: false }), events }, template);
  const page = await open();
  await before?.(page);
  await page.goto(served.pageUrl, { waitUntil: 'commit' });
  await status(page, 'live');
  return { ...served, page, received };
}

const ORDER = `<form :sendinput.typed="check" :sendsubmit.typed.reset="save">
  <input id="name" name="customer[name]"><input id="qty" name="items[0].qty" type="number" step="any">
  <p :text="$form.errors['customer[name]']"></p><p :text="$form.errors['items.0.qty']"></p>
  <i :text="$form.dirty"></i><button :disabled="$form.pending">Save</button></form>`;

it('a nested form shows the errors of fields that were left, then all, and sends numbers', async () => {
  const { page, received } = await setUp(
    `${ORDER}<form><b :text="Object.keys($form.errors).length"></b></form>`,
  );
  await page.fill('#name', 'A');
  await settled(page);
  await texts(page, 'p, i').toEqual(['', '', 'true']);
  await page.focus('button');
  await texts(page, 'p').toEqual(['Too short', '']);
  await page.click('button');
  await texts(page, 'p, b').toEqual(['Too short', 'Give a number', '0']);
  expect(await page.locator('[aria-invalid=true]').count()).toBe(2);

  await page.fill('#name', 'Ab');
  await page.fill('#qty', '1.5');
  await texts(page, 'p, i').toEqual(['', '', 'true']);
  expect(await page.locator('[aria-invalid]').count()).toBe(0);
  await page.click('button');
  await texts(page, 'i').toEqual(['false']);
  expect(received).toEqual([['save', { customer: { name: 'Ab' }, items: [{ qty: 1.5 }] }]]);
  expect(page.problems).toEqual([]);
});

it('an error stays with its field when the field gets another name', async () => {
  const { page } = await setUp(ORDER);
  await page.fill('#qty', '0');
  await page.focus('button');
  await texts(page, '[aria-invalid] ~ p').toEqual(['', 'At least 1']);
  await page.evaluate(() => (document.querySelector('#qty').name = 'items[1].qty'));
  await texts(page, '#qty[aria-invalid] ~ p').toEqual(['', '']);
});

it('events wait in order for the file of .typed, which is tried again', async ({ skip }) => {
  skip(isWebKit, 'WebDriver cannot block a request');
  const { page, received } = await setUp(
    `<form :sendsubmit.typed="note"><input name="a.b" type="number" value="1"><button>Go</button>
     <i :text="$form.pending"></i></form><b :sendclick="note" :text="$live.pending"></b>`,
    (page) => page.route(/forms\.js/, (route) => route.abort()),
  );
  await page.click('button');
  await page.fill('input', '2');
  await page.click('b');
  await texts(page, 'i, b').toEqual(['false', '2']);
  await page.unrouteAll();
  await expect
    .poll(() => received.map(([, payload]) => payload), { timeout: 10_000 })
    .toEqual([{ a: { b: 1 } }, {}]);
  await texts(page, 'i, b').toEqual(['false', '0']);
});

it(':confirm asks first, and declining sends and changes nothing', async () => {
  const { page, received } = await setUp(
    `<button :sendclick="note" :confirm="'Delete ' + count + '?'" :optimistic="count = 0" :text="count"></button>
     <input type="checkbox" name="on" :checked="on" :sendchange="note" :confirm="'Sure?'"><p :text="$live.error"></p>`,
  );
  const asked = [];
  page.on('dialog', (dialog) => (asked.push(dialog.message()) < 3 ? dialog.dismiss() : dialog.accept()));
  await page.click('button');
  await page.click('input');
  await texts(page, 'button, p').toEqual(['2', '']);
  expect(await page.isChecked('input')).toBe(false);
  await page.click('button');
  await settled(page);
  expect(asked).toEqual(['Delete 2?', 'Sure?', 'Delete 2?']);
  expect(received).toEqual([['note', {}]]);
});

it.each([
  ['the form', ':sendinput="pass"', ''],
  ['the field', '', ':sendinput="pass"'],
])("a submit's error goes when a check of %s passes", async (_, onForm, onField) => {
  const { page } = await setUp(
    `<form :sendsubmit="refuse" ${onForm}><input name="email" ${onField}><button>Go</button>
     <p :text="$form.errors.email"></p><p :text="$live.errors.email"></p></form><form :sendinput="pass"><textarea name="email"></textarea></form>`,
  );
  await page.click('button');
  await texts(page, 'p').toEqual(['Taken', 'Taken']);
  await page.fill('textarea', 'another form');
  await settled(page);
  await texts(page, 'p').toEqual(['Taken', 'Taken']);
  await page.fill('input', 'free');
  await texts(page, 'p').toEqual(['', '']);
});

it('a dialog form closes when it is accepted, and only then', async () => {
  const { page } = await setUp(
    `<dialog open><form method="dialog" :sendsubmit="refuse"><button id="no">No</button></form>
     <form method="dialog" :sendsubmit="pass"><button id="yes" value="done">Yes</button></form></dialog><p :text="$live.error"></p>`,
  );
  await page.click('#no');
  await texts(page, 'p').toEqual(['No']);
  await page.click('#yes');
  await page.waitForSelector('dialog', { state: 'hidden' });
  expect(await page.$eval('dialog', (dialog) => dialog.returnValue)).toBe('done');
});

it("the Enter that confirms an input method's candidate fires nothing", async () => {
  const { page, received } = await setUp(
    `<input :onkeydown.enter="e => sendEvent('note', { code: e.keyCode })">`,
  );
  await page.dispatchEvent('input', 'keydown', { key: 'Enter', isComposing: true });
  await page.dispatchEvent('input', 'keydown', { key: 'Enter', keyCode: 229 });
  await page.press('input', 'Enter');
  await settled(page);
  expect(received).toEqual([['note', { code: 13 }]]);
});

it('nor does that Enter fire :onkeyup.enter', async () => {
  const { page, received } = await setUp(
    `<input :onkeyup.enter="e => sendEvent('note', { trusted: e.isTrusted })">`,
  );
  await page.dispatchEvent('input', 'keydown', { key: 'Enter', isComposing: true });
  await page.dispatchEvent('input', 'keyup', { key: 'Enter' });
  await page.press('input', 'Enter');
  await settled(page);
  expect(received).toEqual([['note', { trusted: true }]]);
});

it('sendEvent and a nested form upload files at any depth', async () => {
  const { page, received } = await setUp(
    `<b :onclick="sendEvent('attach', { doc: new window.File(['a'], 'a'), more: [1, { blob: new window.Blob(['bb']) }] })">Drop</b>
     <form :sendsubmit.typed="attach"><input type="file" name="rows[0].doc"><button>Go</button></form>`,
  );
  await page.click('b');
  await expect.poll(() => received.length).toBe(1);
  await page.setInputFiles('input', FILE);
  await page.click('button');
  await expect
    .poll(() => received)
    .toEqual([{ doc: '1 bytes', more: [1, { blob: '2 bytes' }] }, { rows: [{ doc: '3 bytes' }] }]);
});

it('a first upload waits out an outage, even one that kept its file away', async ({ skip }) => {
  skip(isWebKit, 'WebDriver cannot block a request');
  let asked;
  const { page, received, proxy } = await setUp(
    `<form :sendsubmit="attach"><input type="file" name="doc"><button>Go</button></form><p :text="$live.pending"></p>`,
    (page) => {
      asked = page.waitForRequest(/uploads\.js/);
      return page.route(/uploads\.js/, (route) => route.abort());
    },
  );
  await asked;
  await page.setInputFiles('input', FILE);
  proxy.cut();
  await page.click('button');
  await texts(page, 'p').toEqual(['1']);
  await page.unrouteAll();
  await expect.poll(() => received, { timeout: 10_000 }).toEqual([{ doc: '3 bytes' }]);
});
