import { expect, it } from 'vitest';
import { settled, status, texts, useBrowser } from '../support/browser.js';
import { cli } from '../support/process.js';

const open = useBrowser();

const [MAIL, LOGO, PRICES] = ['Write the welcome mail', 'Draw a logo', 'Choose the prices'];
const DOING = ['Build the sign-in page', 'Test on a phone'];
const NAME = 'Pick a name';

async function twoVisitors() {
  const origin = await cli(['serve', 'examples/board/channels.ts', '--static', 'examples/board']).ready;
  const pages = [await open(origin), await open(origin)];
  for (const page of pages) await status(page, 'live');
  return pages;
}

const titlesIn = (lists) =>
  lists.map((list) => [...list.querySelectorAll('.title')].map((title) => title.textContent));

async function expectColumns(pages, columns) {
  for (const page of pages) {
    await expect.poll(() => page.$$eval('.column ul', titlesIn)).toEqual(columns);
    expect(page.problems).toEqual([]);
  }
}

const cardOf = (page, title) => page.locator('.column .card', { hasText: title });

/** Drags a card with the mouse, and holds it in the place above another. */
async function holdAbove(page, title, other) {
  await cardOf(page, title).locator('.title').hover();
  await page.mouse.down();
  const from = await cardOf(page, title).boundingBox();
  await page.mouse.move(from.x + from.width / 2, from.y + from.height / 2, { steps: 3 });
  await page.waitForSelector('.sortable-ghost');
  const to = await cardOf(page, other).boundingBox();
  await expect
    .poll(async () => {
      await page.mouse.move(to.x + to.width / 2, to.y + 5, { steps: 2 });
      return page.locator('.sortable-ghost + .card .title').allTextContents();
    })
    .toEqual([other]);
}

async function drag(page, title, other) {
  await holdAbove(page, title, other);
  await page.mouse.up();
  await settled(page);
}

it('shows a drag to both visitors, and puts back one that a full column refuses', async () => {
  const pages = await twoVisitors();
  const [first, second] = pages;
  await drag(first, PRICES, MAIL);
  await expectColumns(pages, [[PRICES, MAIL, LOGO], DOING, [NAME]]);
  await drag(second, MAIL, NAME);
  await expectColumns(pages, [[PRICES, LOGO], DOING, [MAIL, NAME]]);

  await drag(first, PRICES, DOING[1]);
  await texts(first, '[role=alert]').toEqual(['“Doing” is full. Move a card out of it first']);
  await expectColumns(pages, [[PRICES, LOGO], DOING, [MAIL, NAME]]);
  await second.getByLabel('New card').fill('<b>New</b>');
  await second.keyboard.press('Enter');
  await expectColumns(pages, [['<b>New</b>', PRICES, LOGO], DOING, [MAIL, NAME]]);
});

it('moves a card by keyboard, and the focus goes with it', async () => {
  const pages = await twoVisitors();
  const [page] = pages;
  await page.getByLabel(`Move ${MAIL} down`).press('Enter');
  await expectColumns(pages, [[LOGO, MAIL, PRICES], DOING, [NAME]]);
  await page.keyboard.press('Enter');
  await expectColumns(pages, [[LOGO, PRICES, MAIL], DOING, [NAME]]);

  await page.getByLabel(`Move ${DOING[0]} right`).press('Enter');
  await expectColumns(pages, [[LOGO, PRICES, MAIL], [DOING[1]], [DOING[0], NAME]]);
  await page.getByLabel(`Move ${LOGO} right`).press('Enter');
  await expectColumns(pages, [
    [PRICES, MAIL],
    [LOGO, DOING[1]],
    [DOING[0], NAME],
  ]);
  await page.keyboard.press('Enter');
  await expectColumns(pages, [[PRICES, MAIL], [DOING[1]], [LOGO, DOING[0], NAME]]);
  await texts(page, '[role=status]').toEqual([`“${LOGO}” is card 1 of 3 in “Done”`]);
});

it('fades an archived card out, and shows it in the archive', async () => {
  const pages = await twoVisitors();
  const [first, second] = pages;
  await second.evaluate(() => {
    window.faded = [];
    document.addEventListener('transitionrun', ({ target }) => {
      if (target.matches('[data-leaving]')) window.faded.push(target.querySelector('.title').textContent);
    });
  });
  await first.getByLabel(`Archive ${LOGO}`).click();
  await expectColumns(pages, [[MAIL, PRICES], DOING, [NAME]]);
  await texts(second, '.archive .title').toEqual([LOGO, 'Have an idea']);
  expect(await second.evaluate(() => window.faded)).toEqual([LOGO]);
});
