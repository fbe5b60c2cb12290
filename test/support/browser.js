import { chromium } from 'playwright';
import { afterAll, beforeAll, expect, onTestFinished } from 'vitest';
import { chromiumOptions } from '../../scripts/browsers.js';
import { startWebKit } from '../../scripts/webkit.js';
import { folderWith } from './process.js';
import { portOf, startProxy } from './proxy.js';
import { WebKitPage } from './webkit-page.js';
import { start } from './wire.js';

/** vitest.config.js runs the form tests a second time, in WebKit. */
export const isWebKit = process.env.E2E_BROWSER === 'webkit';

/** The tests share one window. Each has a server, and so an origin, of its own. */
function useWebKit() {
  let browser;
  beforeAll(async () => void (browser = await startWebKit()));
  afterAll(() => browser?.close());
  return async function open(url) {
    const page = new WebKitPage(browser.send);
    onTestFinished(() => page.close());
    if (url) await page.goto(url);
    return page;
  };
}

/** One browser for a test file. Returns the function that opens a page in a fresh profile. */
export function useBrowser(options = {}) {
  if (isWebKit) return useWebKit();
  let browser;
  beforeAll(async () => (browser = await chromium.launch({ ...chromiumOptions(), ...options })) && undefined);
  afterAll(() => browser.close());
  return async function open(url, contextOptions) {
    const context = await browser.newContext(contextOptions);
    onTestFinished(() => context.close());
    const page = await context.newPage();
    page.problems = [];
    page.on('pageerror', (error) => page.problems.push(error.message));
    page.on('console', (message) => message.type() === 'error' && page.problems.push(message.text()));
    if (url) await page.goto(url);
    return page;
  };
}

export const status = (page, wanted) =>
  page.waitForSelector(`live-template[status=${wanted}]`, { state: 'attached', timeout: 50_000 });

/** Resolves when every event has been answered. */
export const settled = (page) =>
  page.waitForFunction(() => !document.querySelector('live-template').liveState.pending);

export const texts = (page, selector) => expect.poll(() => page.locator(selector).allTextContents());

export const documentWith = (body) =>
  `<!doctype html><meta charset="utf-8"><link rel="icon" href="data:,"><script type="module" src="/live-template.js"></script>${body}`;

/** Serves one channel on `test`, and a page whose element reaches it through a proxy. */
export async function serveThroughProxy(definition, template, { attributes = '', ...options } = {}) {
  const proxy = await startProxy(0);
  onTestFinished(() => proxy.close());
  const folder = folderWith({
    'index.html': documentWith(
      `<live-template url="${proxy.url}" topic="test" ${attributes}><template>${template}</template></live-template>`,
    ),
    'other.html': '<p>Elsewhere</p>',
  });
  // The page comes from a host of its own, as from any static host.
  const host = await start({}, { static: folder });
  const restart = async () => {
    const started = await start({ test: definition }, { origins: [host.origin], ...options });
    proxy.ports = [portOf(started.url)];
    return started;
  };
  return { ...(await restart()), proxy, restart, pageUrl: host.origin };
}
