import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it, onTestFinished } from 'vitest';
import { settled, status, texts, useBrowser } from '../support/browser.js';
import { cli, folderWith } from '../support/process.js';
import { portOf, startProxy } from '../support/proxy.js';
import { start } from '../support/wire.js';

const open = useBrowser();
const example = (name) => readFileSync(`examples/${name}`, 'utf8');

/** Does what the page says under "On another origin". The socket goes through a proxy. */
async function openOnAnotherOrigin() {
  const proxy = await startProxy(0);
  onTestFinished(() => proxy.close());
  const folder = folderWith({
    'style.css': example('style.css'),
    'post/comments.css': example('comments/comments.css'),
  });
  const host = await start({}, { static: folder });
  const origin = await cli(['serve', 'examples/comments/channels.ts', '--origin', host.origin]).ready;
  proxy.ports = [portOf(origin)];
  const html = example('comments/index.html')
    .replace('"/live-template.js"', `"${origin}/live-template.js"`)
    .replace('"/live_state"', `"${proxy.url}"`);
  writeFileSync(join(folder, 'post/index.html'), html);
  return { proxy, page: await open(`${host.origin}/post/`) };
}

it('the comments keep a nested draft, and a reply from an outage, through a reload', async () => {
  const { page, proxy } = await openOnAnotherOrigin();
  const formUnder = (text) => page.locator(`.comment-text:text-is("${text}") + form`);
  async function startReply(parent, text) {
    await formUnder(parent).locator('summary').click();
    const reply = formUnder(parent).getByLabel('Your reply');
    // The form stays open when it is emptied.
    for (const typed of ['Hm', '', text]) await reply.fill(typed);
  }
  await page.getByLabel('Your comment').fill('In a box');
  await page.getByRole('button', { name: 'Post' }).click();
  await startReply('In a box', 'Wood or tin?');
  await formUnder('In a box').getByRole('button').click();
  await startReply('Wood or tin?', 'Wood');

  await page.reload();
  const drafts = () => page.locator('textarea:visible').evaluateAll((all) => all.map(({ value }) => value));
  await expect.poll(drafts).toEqual(['Wood', '']);
  expect(page.problems).toEqual([]);

  proxy.refusing = true;
  proxy.cut();
  await status(page, 'offline');
  await formUnder('Wood or tin?').getByRole('button').click();
  await page.reload();
  proxy.refusing = false;
  await texts(page, 'li li li .comment-text').toEqual(['Wood']);
  await settled(page);
  await texts(page, '.comment-text').toEqual(['In a box', 'Wood or tin?', 'Wood']);
  await expect.poll(drafts).toEqual(['']);
});
