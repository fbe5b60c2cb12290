import { expect, it } from 'vitest';
import { z } from 'zod';
import { serveThroughProxy, settled, status, texts, useBrowser } from '../support/browser.js';

const open = useBrowser();

const schema = z.object({
  customer: z.object({ name: z.string().min(2, 'Too short') }),
  items: z.array(z.object({ qty: z.number('Give a number').min(1, 'At least 1') })),
});

/** `received` has each event that reached a handler. `before` gets the page before it loads. */
async function setUp(template, before) {
  const received = [];
  const note = (name) => (payload) => void received.push([name, payload]);
  const events = {
    note: note('note'),
    pass: () => {},
    check: { schema, handle: () => {} },
    save: { schema, handle: note('save') },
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
  await texts(page, 'p').toEqual(['', '']);
  expect(await page.locator('[aria-invalid]').count()).toBe(0);
  await page.click('button');
  await texts(page, 'i').toEqual(['false']);
  expect(received).toEqual([['save', { customer: { name: 'Ab' }, items: [{ qty: 1.5 }] }]]);
  expect(page.problems).toEqual([]);
});

it('events wait in order for the file of .typed, which is tried again', async () => {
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
