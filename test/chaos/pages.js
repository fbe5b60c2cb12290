import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { setTimeout as pause } from 'node:timers/promises';
import { createServer } from 'live-template-kit/server';
import { chromium } from 'playwright';
import { chromiumOptions } from '../../scripts/browsers.js';
import { portOf, startProxy } from '../support/proxy.js';
import { seeded } from '../support/random.js';

const BURST = 10;

/** Real pages with `persist`, in one browser profile, send numbered events while they reload and lose their links. */
export async function runPageChaos({ seed, pages: pageCount, events }) {
  const ran = Array.from({ length: pageCount }, () => []);
  const add = async ({ tab, n }) => {
    ran[tab].push(n);
    if (n % 3 === 0) await pause(2);
  };
  const live = createServer({ channels: { room: { events: { add } } }, origins: ['*'] });
  const proxy = await startProxy(0);
  const html = `<!doctype html><link rel="icon" href="data:,"><script type="module" src="/live-template.js"></script>
    <live-template url="${proxy.url}" topic="room" persist><template>Ready</template></live-template>`;
  const http = createHttpServer((_, response) =>
    response.writeHead(200, { 'content-type': 'text/html' }).end(html),
  );
  live.attach(http);
  await once(http.listen(0, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${http.address().port}`;
  proxy.ports = [portOf(origin)];
  const browser = await chromium.launch(chromiumOptions());
  const profile = await browser.newContext();
  const joined = (page) => page.waitForSelector('live-template[status=live]', { state: 'attached' });
  const share = events / pageCount;
  let reloads = 0;

  async function drive(page, tab) {
    const { below, pick } = seeded(seed + tab);
    for (let first = 1; first <= share; first += BURST) {
      const fault = pick(['up', 'down', 'both', undefined, undefined]);
      const links = fault ? [...proxy.links] : [];
      proxy.swallow(fault, links);
      const push = ([tab, first, count]) => {
        const { liveState } = document.querySelector('live-template');
        for (let n = first; n < first + count; n++) liveState.pushEvent('add', { tab, n });
      };
      await page.evaluate(push, [tab, first, BURST]);
      await pause(below(15));
      proxy.cut(links);
      // Now and then a second time, before the page has joined again.
      for (let count = pick([0, 1, 1, 2]); count > 0; count--, reloads++) await page.reload();
      await joined(page);
    }
    await page.waitForFunction(() => !document.querySelector('live-template').liveState.pending);
  }

  try {
    const pages = [];
    while (pages.length < pageCount) {
      pages.push(await profile.newPage());
      await pages.at(-1).goto(origin);
      await joined(pages.at(-1));
    }
    await Promise.all(pages.map(drive));
  } finally {
    await browser.close();
    proxy.close();
    await live.close();
    http.close();
  }
  const sum = (count) => ran.reduce((total, numbers) => total + count(numbers), 0);
  return {
    reloads,
    lost: sum((numbers) => share - new Set(numbers).size),
    doubled: sum((numbers) => numbers.length - new Set(numbers).size),
    reordered: sum((numbers) => numbers.filter((n, index) => n < numbers[index - 1]).length),
  };
}
