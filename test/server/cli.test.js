import { readFileSync, symlinkSync } from 'node:fs';
import { get } from 'node:http';
import { join as joinPath } from 'node:path';
import { describe, expect, it } from 'vitest';
import { cli, folderWith } from '../support/process.js';
import { portOf } from '../support/proxy.js';
import { join, start } from '../support/wire.js';

const CHANNELS = `import { channel } from 'live-template-kit/server';
export default { a: channel({ state: () => ({ n: 1 }) }) };`;

/** Sends the path as it is. `fetch` would tidy it first. */
const request = (origin, path, headers) =>
  new Promise((resolve, reject) => {
    get(origin, { path, headers }, (response) => resolve(response.resume())).on('error', reject);
  });

describe('init', () => {
  it('writes files that run as they are, and never overwrites', async () => {
    const cwd = folderWith();
    expect((await cli(['init', 'app'], { cwd }).exited).output).toContain('serve app/channels.ts\n');
    expect(readFileSync(joinPath(cwd, 'app/public/index.html'), 'utf8')).toContain('<live-template');
    const origin = await cli(['serve', 'app/channels.ts'], { cwd }).ready;
    expect(await (await fetch(origin)).text()).toContain('<live-template');
    const live = await join(`${origin}/live_state`, 'todo:all');
    await live.pushEvent('add-todo', { todo: 'Milk' });
    expect(live.state.todos).toContain('Milk');
    expect(await cli(['init', 'app'], { cwd }).exited).toMatchObject({
      code: 1,
      output: expect.stringContaining('exists already'),
    });
  });
});

describe('serve', () => {
  it.each(['channels.js', 'channels.mjs', 'channels.ts'])(
    'loads %s where nothing is installed',
    async (name) => {
      const origin = await cli(['serve', name], { cwd: folderWith({ [name]: CHANNELS }) }).ready;
      expect(origin).toContain('127.0.0.1');
      expect((await join(`${origin}/live_state`, 'a')).state).toEqual({ n: 1 });
    },
  );

  it.each([
    ['a syntax error', 'export default {', /c\.ts did not load: .*c\.ts:1/],
    ['a throw', '\nthrow new Error("no database")', /did not load: no database .*c\.ts:2/],
    ['a missing import', 'import "nowhere"; export default {}', /did not load: Cannot find module 'nowhere'/],
    ['no export', 'export const a = 1', /exports no channels/],
    ['a bad channel', 'export default { a: { stat() {} } }', /"stat" is not an option/],
    ['UTF-16', Buffer.from(CHANNELS, 'utf16le'), /Save it as UTF-8/],
  ])('gives one line for %s', async (_, content, message) => {
    const { code, output } = await cli(['serve', 'c.ts'], { cwd: folderWith({ 'c.ts': content }) }).exited;
    expect([code, output.trim().split('\n').length]).toEqual([1, 1]);
    expect(output).toMatch(message);
  });

  it('gives one line for a port in use, or a bad flag', async () => {
    const cwd = folderWith({ 'c.ts': CHANNELS });
    const port = String(portOf((await start({})).url));
    const output = async (...flags) => (await cli(['serve', 'c.ts', ...flags], { cwd }).exited).output;
    expect(await output('--port', port)).toMatch(/^live-template: Port \d+ is in use.*--port.*\n$/);
    expect(await output('--port', 'x')).toContain('not a port');
    expect(await output('--origin', 'example.com')).toContain('https://example.com');
    expect(await output('--static', 'nowhere')).toContain('no folder nowhere');
  });

  it('serves pages, and never code, dotfiles, data or anything above its root', async () => {
    const cwd = folderWith({
      'above.txt': '',
      'site/app.js': `import './lib/keys.js';\n${CHANNELS}`,
      ...Object.fromEntries(
        [
          'index.html',
          'docs/index.html',
          'a b+å.css',
          'lib/keys.js',
          'lib/page.js',
          'other.ts',
          '.env',
          '.git/config',
          'data/rows.json',
          'pg/PG_VERSION',
          'pg/base/1',
        ].map((name) => [`site/${name}`, '// content']),
      ),
    });
    symlinkSync(joinPath(cwd, 'above.txt'), joinPath(cwd, 'site/link.txt'));
    symlinkSync(joinPath(cwd, 'site/app.js'), joinPath(cwd, 'site/alias.txt'));
    const origin = await cli(['serve', 'site/app.js', '--static', 'site'], { cwd }).ready;
    const status = async (path, headers) => (await request(origin, path, headers)).statusCode;
    for (const path of ['/', '/docs/', '/lib/page.js', '/a%20b%2B%C3%A5.css'])
      expect(await status(path), path).toBe(200);
    expect(await status('/docs')).toBe(301);
    expect(await status('/', { range: 'bytes=5-2' })).toBe(200);
    const hidden =
      '/app.js /%61pp.js //app.js /app.js/ /lib/keys.js /other.ts /.env /%2eenv /.git/config /data/rows.json /pg/base/1 /link.txt /alias.txt /../above.txt /..%2fabove.txt /%00 /%E0%A4%A';
    for (const path of hidden.split(' ')) expect(await status(path), path).toBe(404);
  });

  it('serves the bundles to any origin, compressed and with a validator', async () => {
    const { origin } = await start({});
    for (const path of ['/live-template.js', '/live-template.csp.js']) {
      for (const encoding of ['gzip', 'br']) {
        const { headers } = await request(origin, path, { 'accept-encoding': encoding });
        expect(headers).toMatchObject({
          'content-encoding': encoding,
          'access-control-allow-origin': '*',
          'content-type': 'text/javascript',
        });
        expect(
          (await request(origin, path, { 'accept-encoding': encoding, 'if-none-match': headers.etag }))
            .statusCode,
        ).toBe(304);
      }
    }
  });

  it('outlives a stray rejection, and on SIGTERM finishes handlers and runs the close hooks', async () => {
    const cwd = folderWith({
      'c.js': `import { writeFileSync } from 'node:fs';
        export default { a: {
          shared: () => ({ n: 0 }),
          events: {
            stray() { Promise.reject(new Error('stray')); },
            async slow(_, { shared }) { await new Promise((resolve) => { process.once('SIGTERM', resolve); console.log('waiting'); }); shared.n++; },
          },
          close: ({ shared }) => writeFileSync('last.json', JSON.stringify(shared)),
        } };`,
    });
    const { child, ready, exited, printed } = cli(['serve', 'c.js'], { cwd });
    const live = await join(`${await ready}/live_state`, 'a');
    await live.pushEvent('stray');
    const answer = live.pushEvent('slow');
    await printed(/waiting/);
    child.kill('SIGTERM');
    await answer;
    expect([(await exited).code, readFileSync(joinPath(cwd, 'last.json'), 'utf8')]).toEqual([0, '{"n":1}']);
  });
});

describe('a second signal', () => {
  const closing = (hook) =>
    folderWith({
      'c.js': `export default { a: { shared: () => ({}), close() { console.log('closing'); ${hook} } } };`,
    });
  async function interrupt(cwd, signal) {
    const server = cli(['serve', 'c.js'], { cwd });
    await join(`${await server.ready}/live_state`, 'a');
    server.child.kill(signal);
    await server.printed(/closing/);
    return server;
  }

  it('of another kind ends the process at once', async () => {
    const { child, exited } = await interrupt(closing('return new Promise(() => {});'), 'SIGTERM');
    child.kill('SIGINT');
    expect((await exited).code).toBe(130);
  });

  it('of the same kind ends it too, unless it is the copy that npm passes on', async () => {
    // The hook blocks the event loop, so the copy is handled late.
    const block =
      'Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600); return new Promise(() => {});';
    const { child, exited, printed } = await interrupt(closing(block), 'SIGINT');
    child.kill('SIGINT');
    await printed(/Ctrl\+C again/);
    child.kill('SIGINT');
    expect((await exited).code).toBe(130);
  });
});

describe('options.start under serve', () => {
  it('ends the process with one line when it fails', async () => {
    const cwd = folderWith({
      'c.ts': `${CHANNELS}\nexport const options = { start() { throw new Error('no queue'); } };`,
    });
    const { code, output } = await cli(['serve', 'c.ts'], { cwd }).exited;
    expect([code, output]).toEqual([
      1,
      expect.stringMatching(/^live-template: options.start failed: no queue .*c\.ts:3.*\n$/),
    ]);
  });

  it('is cleaned up when the port is in use', async () => {
    const cwd = folderWith({
      'c.ts': `${CHANNELS}\nexport const options = { start: () => () => console.log('cleaned') };`,
    });
    const port = String(portOf((await start({})).url));
    expect((await cli(['serve', 'c.ts', '--port', port], { cwd }).exited).output).toContain('cleaned');
  });
});
