import { mkdirSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { describe, expect, it } from 'vitest';
import { cli, folderWith } from '../support/process.js';
import { join, start } from '../support/wire.js';

const CHANNELS = 'export default { a: {} };';
const APP = '<live-template topic="a" navigate></live-template>';

/** Files that hold their own name. */
const named = (names) => Object.fromEntries(names.map((name) => [name, name]));
const get = (origin, name, init) =>
  fetch(`${origin}/${name.split('/').map(encodeURIComponent).join('/')}`, init);
const textOf = async (origin, name) => (await get(origin, name)).text();

async function served(origin, names) {
  const responses = await Promise.all(names.map((name) => get(origin, name, { method: 'HEAD' })));
  return names.filter((_, index) => responses[index].status !== 404);
}

describe('a folder that holds the server', () => {
  const PAGES =
    'a.html a.css a.js a.js.map a.mjs a.wasm a.json a.PNG a.svg a.ico a.woff2 a.mp4 a.pdf robots.txt'.split(
      ' ',
    );
  const PRIVATE =
    `app.db-wal id_rsa tls.p12 mail.tsx channels.ts~ channels.js.map prod.env dump.sql dump.sql.gz png
    server.log package.json sub/package-lock.json credentials.json Dockerfile compose.yml backup.zip a.js.bak`.split(
      /\s+/,
    );
  const files = { ...named([...PAGES, ...PRIVATE]), 'package.json': '{}' };

  it('serves only the kinds of file that pages use, and says what it held back', async () => {
    const cwd = folderWith({ ...files, 'server/app.ts': CHANNELS });
    const server = cli(['serve', 'server/app.ts', '--static', '.'], { cwd });
    expect(await served(await server.ready, [...PAGES, ...PRIVATE])).toEqual(PAGES);
    await server.printed(/backup\.zip was not served.*public\//);
  });

  it('does so under createServer too', async () => {
    const { origin } = await start({}, { static: folderWith({ ...files, 'channels.ts': CHANNELS }) });
    expect(await served(origin, [...PAGES, ...PRIVATE])).toEqual(PAGES);
  });

  it.each(['ts', 'js'])('never serves what channels.%s imports, by any way', async (extension) => {
    const modules = [
      'config.js',
      'later.js',
      'computed.js',
      'nested.js',
      'plugins/unused.js',
      'on-event.js',
      'page.js',
    ];
    const cwd = folderWith({
      ...Object.fromEntries(modules.map((name) => [name, 'export {};'])),
      'computed.js': 'import "./nested.js";',
      'config.js.map': '{}',
      'keys.json': '{}',
      'package.json': JSON.stringify({
        type: 'module',
        imports: { '#config': './config.js', '#later': './later.js' },
      }),
      [`channels.${extension}`]: `import '#config';
        import { createRequire } from 'node:module';
        const load = (name) => import(\`./\${name}.js\`);
        await load('computed');
        createRequire(import.meta.url)('./keys.json');
        export default { a: { events: {
          load: () => load('on-event'),
          later: () => import('#later'),
          plugin: ({ name }) => import('./plugins/' + name),
        } } };`,
    });
    const origin = await cli(['serve', `channels.${extension}`, '--static', '.'], { cwd }).ready;
    await (await join(`${origin}/live_state`, 'a')).pushEvent('load');
    expect(await served(origin, [...modules, 'keys.json', 'config.js.map'])).toEqual(['page.js']);
  });
});

describe('public/', () => {
  it('comes after the page beside the channels file, but before its deep links', async () => {
    const open = ['about.html', 'kit.zip', 'data/rows.json'];
    const cwd = folderWith({
      'channels.ts': CHANNELS,
      'index.html': APP,
      ...named(['beside.css', ...['index.html', 'tls.key', '.env', ...open].map((name) => `public/${name}`)]),
    });
    const origin = await cli(['serve', 'channels.ts'], { cwd }).ready;
    expect(await served(origin, [...open, 'beside.css', 'tls.key', '.env'])).toEqual(open);
    const texts = await Promise.all(['', 'about', 'deep/link'].map((name) => textOf(origin, name)));
    expect(texts).toEqual([APP, 'public/about.html', APP]);
  });

  it('comes after --static, and may be made while the server runs', async () => {
    const cwd = folderWith({ 'app/channels.ts': CHANNELS, 'site/a.txt': 'site' });
    const origin = await cli(['serve', 'app/channels.ts', '--static', 'site'], { cwd }).ready;
    mkdirSync(joinPath(cwd, 'app/public'));
    for (const name of ['a.txt', 'b.txt']) writeFileSync(joinPath(cwd, 'app/public', name), 'public');
    expect([await textOf(origin, 'a.txt'), await textOf(origin, 'b.txt')]).toEqual(['site', 'public']);
  });
});

describe('a static file', () => {
  it('is itself, whatever signs its name has', async () => {
    const names = [
      'issue #1.txt',
      'channels.ts?v=2',
      'channels.ts#.txt',
      '100%.txt',
      'a%20b.txt',
      'a b.txt',
      'a&b;c=+@.txt',
      'x?/y.txt',
    ];
    const { origin } = await start({}, { static: folderWith({ ...named(names), 'channels.ts': CHANNELS }) });
    expect(await Promise.all(names.map((name) => textOf(origin, name)))).toEqual(names);
  });

  it.each([
    ['windows-1252', Buffer.from('<meta charset="windows-1252">é', 'latin1'), 'text/html'],
    [
      'ISO-2022-JP',
      Buffer.from('<META http-equiv=content-type content="text/html; charset=iso-2022-jp">'),
      'text/html',
    ],
    ['UTF-16', Buffer.from('\uFEFFé', 'utf16le'), 'text/html'],
    ['undeclared UTF-8', Buffer.from('<!-- <meta charset="latin1"> -->é'), 'text/html;charset=utf-8'],
  ])('keeps a page in %s as it is', async (_, bytes, type) => {
    const { origin, log } = await start({}, { static: folderWith({ 'index.html': bytes }) });
    const response = await fetch(origin);
    expect([response.headers.get('content-type'), Buffer.from(await response.arrayBuffer()), log]).toEqual([
      type,
      bytes,
      [],
    ]);
  });

  it.each(['a.txt', 'a.html'])('%s has ranges and a validator', async (name) => {
    const { origin } = await start({}, { static: folderWith({ [name]: '0123456789', 'empty.txt': '' }) });
    async function ask(headers) {
      const response = await get(origin, name, { headers });
      return `${response.status} ${await response.text()}`;
    }
    const ranges = ['0-0', '7-', '8-99', '10-', '5-2'].map((range) => ask({ range: `bytes=${range}` }));
    expect(await Promise.all(ranges)).toEqual(['206 0', '206 789', '206 89', '416 ', '200 0123456789']);
    expect(await ask({ 'if-none-match': (await get(origin, name)).headers.get('etag') })).toBe('304 ');
    expect(await textOf(origin, 'empty.txt')).toBe('');
  });
});
