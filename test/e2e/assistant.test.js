import { afterAll, expect, it, onTestFinished } from 'vitest';
import { answerTo } from '../../examples/assistant/model.ts';
import { settled, status, texts, useBrowser } from '../support/browser.js';
import { cli } from '../support/process.js';
import { portOf, startProxy } from '../support/proxy.js';

const open = useBrowser();
const origin = await cli(['serve', 'examples/assistant/channels.ts', '--static', 'examples/assistant'], {
  env: { ASSISTANT_PIECE_MS: '4' },
  cleanUp: afterAll,
}).ready;

const ANSWER = 'article:last-child markdown-text';
/** The answer quotes the question, so this one's lasts for seconds. */
const LONG_QUESTION = 'w '.repeat(1_000).trim();

async function visit(url = origin) {
  const page = await open(url, { viewport: { width: 400, height: 500 } });
  await status(page, 'live');
  return page;
}

async function ask(page, question) {
  await page.getByLabel('Question').fill(question);
  await page.keyboard.press('Enter');
  await settled(page);
  await painted(page);
}

const finished = (page) => page.getByRole('button', { name: 'Stop' }).waitFor({ state: 'detached' });
const messagesOf = (page) => page.$eval('live-template', ({ state }) => state.messages);
const painted = (page) =>
  page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve))));
const scrollTo = (page, top) => page.$eval('chat-log', (log, top) => (log.scrollTop = top), top);

/** Measures after the log's own observer has run, which is what the reader sees. */
const viewOf = (page) =>
  page.$eval(
    'chat-log',
    (log) =>
      new Promise((resolve) => {
        const observer = new ResizeObserver(() => {
          observer.disconnect();
          resolve({ top: log.scrollTop, below: log.scrollHeight - log.clientHeight - log.scrollTop });
        });
        observer.observe(log);
      }),
  );

async function grown(page) {
  const height = await page.$eval('chat-log', (log) => log.scrollHeight);
  await page.waitForFunction((height) => document.querySelector('chat-log').scrollHeight > height, height);
}

it('gives the whole answer once, after a cut half way', async () => {
  const proxy = await startProxy(portOf(origin));
  onTestFinished(() => proxy.close());
  const page = await visit(proxy.origin);
  const question = 'w '.repeat(100).trim();
  await ask(page, question);
  await page.waitForSelector(`${ANSWER} blockquote`);
  proxy.refusing = true;
  proxy.cut();
  await status(page, 'offline');
  expect(await page.textContent(ANSWER)).not.toContain('🌱');
  proxy.refusing = false;
  await finished(page);
  const messages = await messagesOf(page);
  expect(messages.slice(20).map(({ text }) => text)).toEqual([question, answerTo(question)]);
  await texts(page, `${ANSWER} h2`).toEqual(['Things to try']);
  expect(await page.textContent(ANSWER)).toMatch(/🌱$/);
});

it('receives each piece of the answer once', async () => {
  const page = await open();
  const frames = [];
  page.on('websocket', (socket) => socket.on('framereceived', ({ payload }) => frames.push(String(payload))));
  await page.goto(origin);
  await ask(page, 'Hello');
  await finished(page);
  expect(frames.filter((frame) => frame.includes('stand-in'))).toHaveLength(1);
});

it('stops, keeps the text so far, and answers the next question', async () => {
  const page = await visit();
  await ask(page, LONG_QUESTION);
  await page.waitForSelector(`${ANSWER} blockquote`);
  await page.getByRole('button', { name: 'Stop' }).click();
  await texts(page, 'article small').toEqual(['Stopped']);
  const stopped = (await messagesOf(page)).at(-1);
  expect(stopped.text).toMatch(/^> [w ]+$/);
  await ask(page, 'Again');
  await finished(page);
  const [first, , second] = (await messagesOf(page)).slice(-3);
  expect([first, second.text]).toEqual([stopped, answerTo('Again')]);
  expect(await page.textContent('[role=alert]')).toBe('');
  expect(page.problems).toEqual([]);
});

it('keeps hostile Markdown inert', async () => {
  const page = await visit();
  const requests = [];
  page.on('request', (request) => requests.push(request.url()));
  const html =
    '<img src=x onerror="window.ran=1"> <script>window.ran=1</script> <b :text="window.ran=1"> <style>';
  await ask(
    page,
    `${html} [bad](javascript:window.ran=1) [data](data:text/html,x) ![](/pixel) [good](/fine)`,
  );
  await finished(page);
  const quote = page.locator(`${ANSWER} blockquote`);
  expect(await quote.textContent()).toContain(html);
  const elements = await quote
    .locator('*')
    .evaluateAll((all) => all.map((element) => element.cloneNode().outerHTML));
  expect(elements).toEqual([
    '<p></p>',
    '<a></a>',
    '<a></a>',
    '<a href="/fine" target="_blank" rel="noreferrer"></a>',
  ]);
  expect([await page.evaluate(() => window.ran), requests, page.problems]).toEqual([undefined, [], []]);
});

it('follows the answer, unless the reader has scrolled up', async () => {
  const page = await visit();
  await ask(page, LONG_QUESTION);
  await grown(page);
  const { top, below } = await viewOf(page);
  expect(below).toBeLessThan(1);

  await scrollTo(page, top - 100);
  await grown(page);
  expect((await viewOf(page)).top).toBe(top - 100);

  await page.$eval('chat-log', (log) => log.scrollToBottom());
  await grown(page);
  expect((await viewOf(page)).below).toBeLessThan(1);
});

it('loads older messages at the top without a jump, back to the first', async () => {
  const page = await visit();
  for (const count of [40, 60]) {
    await painted(page);
    const oldest = await page.$('article');
    const before = await oldest.evaluate((article) => {
      article.closest('chat-log').scrollTop = 0;
      return article.getBoundingClientRect().top;
    });
    await texts(page, 'article').toHaveLength(count);
    await painted(page);
    expect(Math.abs((await oldest.boundingBox()).y - before)).toBeLessThan(1.5);
  }
  expect(await page.textContent('article p')).toBe('What is 1 squared?');
  expect(await page.locator('.older').count()).toBe(0);
});
