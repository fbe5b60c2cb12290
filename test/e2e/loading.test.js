import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { channel, createServer } from 'live-template-kit/server';
import { expect, it, onTestFinished } from 'vitest';
import { status, texts, useBrowser } from '../support/browser.js';
import { deferred } from '../support/wire.js';

const open = useBrowser();
const OPENING = '<live-template url="/live_state" topic="t"><template><b :each="x in xs" :text="x">raw</b>';
const CLOSING = '<b :text="xs.length">raw</b></template><p>Wait</p></live-template>';

async function serve(respond) {
  const joined = deferred();
  const live = createServer({
    channels: { t: channel({ state: () => ({ xs: ['a', 'b'] }), join: joined.resolve }) },
  });
  const http = createHttpServer((_, response) =>
    respond(response.setHeader('content-type', 'text/html'), joined.promise),
  );
  live.attach(http);
  onTestFinished(() => live.close().then(() => http.close()));
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return open(`http://127.0.0.1:${http.address().port}`);
}

const script = (attributes = '', file = 'live-template.js') =>
  `<script type="module" src="/${file}" ${attributes}></script>`;

it('works when its script runs in the middle of the element', async () => {
  const page = await serve(async (response, joined) => {
    response.write(script('async') + OPENING);
    await joined;
    response.end(CLOSING);
  });
  await texts(page, 'b').toEqual(['a', 'b', '2']);
});

it('works when its script runs before the element is parsed', async () => {
  const page = await serve(async (response, joined) => {
    response.write(`${script('async')}<live-template url="/live_state" topic="t"></live-template>`);
    await joined;
    response.end((OPENING + CLOSING).replace(/<\/?template>/g, ''));
  });
  await texts(page, 'b').toEqual(['a', 'b', '2']);
});

it('shows no raw template while its script is late, and works when that comes twice', async () => {
  const page = await serve((response) => response.end(OPENING + CLOSING));
  expect(await page.innerText('body')).toBe('Wait');
  for (const url of ['/live-template.js', '/live-template.js?again'])
    await page.addScriptTag({ url, type: 'module' });
  await texts(page, 'b').toEqual(['a', 'b', '2']);
  expect(page.problems).toEqual([]);
});

const underPolicy = (file) =>
  serve((response) =>
    response
      .setHeader('content-security-policy', "script-src 'self'")
      .end(script('', file) + OPENING + CLOSING),
  );

it("under script-src 'self', the CSP bundle works", async () => {
  const page = await underPolicy('live-template.csp.js');
  await texts(page, 'b').toEqual(['a', 'b', '2']);
  expect(page.problems).toEqual([]);
});

it("under script-src 'self', the normal bundle says once which file to use", async () => {
  const page = await underPolicy('live-template.js');
  await status(page, 'live');
  await expect
    .poll(() => page.problems.filter((line) => line.startsWith('live-template')))
    .toEqual([expect.stringContaining('live-template.csp.js')]);
});
