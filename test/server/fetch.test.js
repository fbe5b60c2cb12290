import { once } from 'node:events';
import { Agent, createServer as createHttpServer, request as httpRequest } from 'node:http';
import { text } from 'node:stream/consumers';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { gzipSync } from 'node:zlib';
import { Hono } from 'hono';
import { channel, createServer } from 'live-template-kit/server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { folderWith } from '../support/process.js';
import { deferred, join, serveHttp, start } from '../support/wire.js';

const channels = { a: channel({ shared: () => ({ n: 0 }) }) };
const serve = (fetch, options) => start(channels, { fetch, ...options });
const bytes = (string) => new TextEncoder().encode(string);

describe('options.fetch', () => {
  it('gets a standard request and the server, and may set several cookies', async () => {
    const app = new Hono().post('/add', async (context) => {
      const { by } = await context.req.json();
      await context.env.update('a', ({ shared }) => (shared.n += by));
      context.header('set-cookie', 'a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', { append: true });
      context.header('set-cookie', 'b=2', { append: true });
      return context.json([context.req.url, context.req.header('cookie')], 201);
    });
    const { origin, url, health } = await serve(app.fetch);
    const init = { method: 'POST', body: '{"by":2}', headers: { cookie: 'x=1; y=2' } };
    const response = await fetch(`${origin}/add?q=1`, init);
    expect([response.status, await response.json()]).toEqual([201, [`${origin}/add?q=1`, 'x=1; y=2']]);
    expect(response.headers.getSetCookie()).toEqual(['a=1; Expires=Wed, 21 Oct 2099 07:28:00 GMT', 'b=2']);
    expect((await join(url, 'a')).state.n).toBe(2);
    expect([(await health()).status, (await fetch(`${origin}/live-template.js`)).status]).toEqual([
      'ok',
      200,
    ]);
  });

  it('streams both ways', async () => {
    const { origin } = await serve((request) => new Response(request.body));
    const request = httpRequest(origin, { method: 'POST' });
    request.write('one');
    const [response] = await once(request, 'response');
    expect(String(await once(response, 'data'))).toBe('one');
    const rest = 'x'.repeat(3_000_000);
    request.end(rest);
    expect((await text(response)).length).toBe(rest.length);
  });

  it('aborts the signal and cancels the stream when the client goes, and logs nothing', async () => {
    const [aborted, cancelled] = [deferred(), deferred()];
    const { origin, log, health } = await serve(({ signal }) => {
      signal.onabort = aborted.resolve;
      return new Response(new ReadableStream({ cancel: cancelled.resolve }));
    });
    await (await fetch(origin)).body.cancel();
    await Promise.all([aborted.promise, cancelled.promise, health()]);
    expect(log).toEqual([]);
  });

  it('fails the read of a body that was cut short', async () => {
    const [began, read] = [deferred(), deferred()];
    const { origin, log, health } = await serve((request) => {
      const body = request.text();
      read.resolve(body.catch(({ name }) => name));
      began.resolve();
      return body.then((whole) => new Response(whole));
    });
    const request = httpRequest(origin, { method: 'POST' }).on('error', () => {});
    request.write('part');
    await began.promise;
    request.destroy();
    expect(await read.promise).toBe('AbortError');
    await health();
    expect(log).toEqual([]);
  });

  it('keeps the connection usable after a body that was read in part', async () => {
    const { origin } = await serve(async (request) => {
      await request.body.getReader().read();
      return new Response('enough');
    });
    const agent = new Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    for (let i = 0; i < 2; i++) {
      const request = httpRequest(origin, { method: 'POST', agent }).end('x'.repeat(1_000_000));
      expect(await text((await once(request, 'response'))[0])).toBe('enough');
    }
  });

  it.each([
    ['a throw', () => JSON.parse('{'), 'SyntaxError'],
    ['a rejection', () => Promise.reject(null), 'null'],
    ['text', () => 'Hello', 'must return a Response'],
    ['false', () => false, 'must return a Response'],
    ['a plain object', () => ({ status: 200 }), 'must return a Response'],
    ['Response.error()', () => Response.error(), 'status code'],
    ['a used Response', (_, __, used = new Response('a')) => used.text().then(() => used), 'read already'],
  ])('logs %s and gives 500', async (_, handler, logged) => {
    const { origin, log } = await serve(handler);
    const response = await fetch(`${origin}/path?secret`);
    expect([response.status, await response.text()]).toEqual([500, 'Internal Server Error\n']);
    expect(log).toEqual([expect.stringMatching(`^options.fetch failed on GET /path: .*${logged}`)]);
  });

  it.each([
    ['fails', { pull: (stream) => stream.error(new Error('broken')) }, {}],
    ['gives a number', { pull: (stream) => stream.enqueue(1) }, {}],
    ['outruns its length', { pull: (stream) => stream.enqueue(bytes('abc')) }, { 'content-length': '2' }],
  ])('logs a body that %s, and breaks the connection', async (_, source, headers) => {
    const { origin, log } = await serve(() => new Response(new ReadableStream(source), { headers }));
    await expect(fetch(origin).then((response) => response.text())).rejects.toThrow();
    expect(log).toHaveLength(1);
  });

  it('answers HEAD without reading the body, and refuses a Host that holds a path', async () => {
    const { origin } = await serve(() => new Response(new ReadableStream(), { status: 202 }));
    expect((await fetch(origin, { method: 'HEAD' })).status).toBe(202);
    const request = httpRequest(origin, { headers: { host: 'site/admin?' } }).end();
    expect((await once(request, 'response'))[0].resume().statusCode).toBe(400);
  });

  it("can hand on another server's compressed response", async () => {
    const other = await serveHttp((_, response) =>
      response.setHeader('content-encoding', 'gzip').end(gzipSync('Hello')),
    );
    const { origin } = await serve(() => fetch(other));
    expect(await (await fetch(origin)).text()).toBe('Hello');
  });

  it('comes before the static files, and passes on to them', async () => {
    const { origin } = await serve(({ url }) => (url.endsWith('a.txt') ? new Response('app') : undefined), {
      static: folderWith({ 'a.txt': 'file', 'b.txt': 'file' }),
    });
    const get = async (name) => (await fetch(`${origin}/${name}`)).text();
    expect([await get('a.txt'), await get('b.txt'), await get('c')]).toEqual(['app', 'file', 'Not found\n']);
  });

  it("passes on to an attached server's listener, with the body whole", async () => {
    const http = createHttpServer(async (request, response) => response.end(await text(request)));
    const live = createServer({ channels, fetch: () => nextTurn() }).attach(http);
    onTestFinished(() => live.close().then(() => http.close()));
    await once(http.listen(0, '127.0.0.1'), 'listening');
    const body = 'x'.repeat(500_000);
    const response = await fetch(`http://127.0.0.1:${http.address().port}`, { method: 'POST', body });
    expect((await response.text()).length).toBe(body.length);
  });
});

describe('options.start', () => {
  it('has ended when the server listens, and its clean-up runs once, before the rooms close', async () => {
    const closed = [];
    const { server, url } = await start(
      { a: channel({ shared: () => ({ n: 0 }), close: ({ shared }) => closed.push(shared.n) }) },
      {
        async start(live) {
          await live.update('a', ({ shared }) => shared.n++);
          return () => live.update('a', ({ shared }) => (shared.n += 10));
        },
      },
    );
    expect((await join(url, 'a')).state.n).toBe(1);
    await Promise.all([server.close(), server.close()]);
    expect(closed).toEqual([11]);
  });

  it('makes listen reject when it fails, and is logged under attach', async () => {
    const logged = deferred();
    const options = {
      channels,
      start: () => Promise.reject(new Error('no queue')),
      logger: { error: (line, cause) => logged.resolve(`${line} ${cause}`) },
    };
    const [listening, attached] = [createServer(options), createServer(options)];
    await expect(listening.listen(0)).rejects.toThrow('options.start failed: no queue');
    attached.attach(createHttpServer());
    expect(await logged.promise).toBe('options.start failed: Error: no queue');
    await Promise.all([listening.close(), attached.close()]);
  });

  it('is cleaned up after a close that came while it ran', async () => {
    const gate = deferred();
    let cleanUps = 0;
    const live = createServer({ channels, start: () => gate.promise });
    const listening = live.listen(0);
    const closed = live.close();
    gate.resolve(() => cleanUps++);
    await expect(listening).rejects.toThrow('was closed');
    await closed;
    expect(cleanUps).toBe(1);
  });

  it.each([
    ['fails', () => Promise.reject(new Error('stuck')), /clean-up .* failed: Error: stuck/],
    ['hangs', () => new Promise(() => {}), /clean-up took longer than limits.handlerMs/],
  ])('logs a clean-up that %s, and closes all the same', async (_, cleanUp, line) => {
    const { server, log } = await start(channels, { start: () => cleanUp, limits: { handlerMs: 20 } });
    await server.close();
    expect(log).toEqual([expect.stringMatching(line)]);
  });

  it.each(['start', 'fetch'])('%s must be a function', (name) => {
    expect(() => createServer({ channels, [name]: {} })).toThrow(`options.${name} must be a function`);
  });
});
