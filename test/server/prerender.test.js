import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { folderWith } from '../support/process.js';
import { rawClient, start } from '../support/wire.js';

const tag = (template, attributes = '') =>
  `<live-template url="/live_state" topic="test" prerender ${attributes}><template>${template}</template>Wait</live-template>`;

async function rendered(html, definition, request = {}) {
  const { server, log, health } = await start({ test: channel(definition) });
  const page = await server.prerender(html, { url: '/', headers: {}, ...request });
  return {
    ...page,
    log,
    health,
    content: /<\/template>((?:(?!<\/template>).)*)<\/live-template>/s.exec(page.html)?.[1],
  };
}

describe('prerender', () => {
  it('spells SVG attributes with their capitals', async () => {
    const svg = `<svg preserveAspectRatio="x" :preserveAspectRatio="v"><g refX="0" :="{ refX: v, strokeWidth: v }"></g></svg>`;
    const { content } = await rendered(tag(svg), { state: () => ({ v: '1' }) });
    expect(content.match(/[\w-]+="\w*"/g).sort()).toEqual([
      'preserveAspectRatio="1"',
      'refX="1"',
      'stroke-width="1"',
    ]);
  });

  it('renders $form as empty', async () => {
    const form = `<form :sendsubmit.typed="save"><p :text="$form.errors['a.b'] ?? $form.dirty"></p><button :disabled="$form.pending" :confirm="'Sure?'"></button></form>`;
    const { content } = await rendered(tag(form), { state: () => ({}) });
    expect(content).toBe('<form method="dialog"><p>false</p><button></button></form>');
  });

  it('renders an element with autofocus', async () => {
    const { content } = await rendered(tag('<input :if="on" autofocus>'), { state: () => ({ on: true }) });
    expect(content).toBe('<input autofocus="">');
  });

  it('changes only the fallback, keeps the page out of caches, and leaves no visitor behind', async () => {
    const around = (inside) =>
      `<!DOCTYPE html>\r\n<P class=a>é &nbsp;</P><script>"<live-template prerender>"</script>${inside}<!-- x -->`;
    const page = await rendered(around(tag('<b :text="n"></b>')), { state: () => ({ n: '$&' }) });
    expect(page.html).toBe(
      around(tag('<b :text="n"></b>'))
        .replace('Wait', () => '<b>$&amp;</b>')
        .replace(' url=', () => ' first-state="{&quot;n&quot;:&quot;$&amp;&quot;}" url='),
    );
    expect(page.headers['cache-control']).toBe('private, no-store');
    await expect.poll(page.health).toMatchObject({ visitors: 0, connections: 0 });
  });

  it('honours authorize, with the request’s headers and the element’s params', async () => {
    const definition = {
      authorize: ({ headers, locals }) => (locals.user = headers.cookie),
      state: ({ locals, params }) => ({ text: locals.user + params.n }),
    };
    const html = tag('<b :text="text"></b>', `params='{"n": 1}'`);
    expect((await rendered(html, definition, { headers: { cookie: 'ann' } })).content).toBe('<b>ann1</b>');
    expect(await rendered(html, definition)).toMatchObject({ html, status: 200, log: [] });
  });

  it('serves a consumer of a context, from one join', async () => {
    let joins = 0;
    const html = `<live-template consume-context="c" prerender><template><i :text="n"></i></template></live-template>${tag('x', 'provide-context="c"')}`;
    expect([(await rendered(html, { state: () => ({ n: ++joins }) })).content, joins]).toEqual([
      '<i>1</i>',
      1,
    ]);
  });

  it.each([
    ['a broken expression', tag('<b :text="no.such"></b>'), 'no.such'],
    ['no template', '<live-template topic="test" prerender>Wait</live-template>', 'needs a <template>'],
    ['an unknown topic', tag('x').replace('"test"', '"other"'), 'No channel matches'],
    ['content that would leave its element', `<p>${tag('<div>x</div>')}</p>`, 'cannot nest'],
  ])('gives the plain page for %s, and says why', async (_, html, reason) => {
    expect(await rendered(html, {})).toMatchObject({
      status: 200,
      html,
      log: [expect.stringContaining(reason)],
    });
  });

  it('never redirects to another site by way of a path', async () => {
    const navigate = ({ query }, context) => query.old && context.navigate('/.//other.example');
    const { status, headers } = await rendered(tag('x', 'navigate'), { navigate }, { url: '/?old=1' });
    expect([status, headers.location]).toEqual([302, '/other.example']);
  });
});

it('a deep link gets the nearest app that navigates, and nothing else does', async () => {
  const root = folderWith({
    'index.html': '<live-template topic="navigate">',
    'app/index.html': '<live-template\n navigate>',
    'app/channels.ts': 'secret',
  });
  const { origin } = await start({}, { static: root });
  const get = async (path, accept = '*/*') => {
    const response = await fetch(origin + path, { headers: { accept } });
    return response.ok ? response.text() : response.status;
  };
  for (const page of [
    await get('/app/a/b?c'),
    await get('/app/v1.2', 'text/html'),
    await get('/app/channels.ts', 'text/html'),
  ])
    expect(page).toContain(' navigate>');
  expect([await get('/app/missing.js'), await get('/other')]).toEqual([404, 404]);
});

it('a page with a byte-order mark gets its title, and one in another encoding is served as it is, with a warning', async () => {
  const page = `<!doctype html><title>é</title>${tag('x', 'navigate')}`;
  const root = folderWith({ 'marked.html': `\ufeff${page}`, 'latin.html': Buffer.from(page, 'latin1') });
  const { origin, log } = await start(
    { test: channel({ navigate: (_, { setTitle }) => setTitle('<new>') }) },
    { static: root },
  );
  expect(await (await fetch(`${origin}/marked`)).text()).toContain('<title>&lt;new&gt;</title>');
  expect(Buffer.from(await (await fetch(`${origin}/latin`)).arrayBuffer()).toString('latin1')).toBe(page);
  expect(log).toEqual([expect.stringContaining('latin.html is not UTF-8')]);
});

it('a first paint for an identity says whose it is, and keeps the fallback for a sign-out', async () => {
  const { server, url, health } = await start({ a: { identity: () => 7, state: () => ({ n: 1 }) } });
  const page =
    '<live-template topic="a" prerender><template><b :text="n"></b></template><i>Sign in</i></live-template>';
  const { html } = await server.prerender(page, { headers: {} });
  await expect.poll(health).toMatchObject({ visitors: 0 });
  const { identity } = await (await rawClient(url, { offer: true })).join('a');
  expect(html).toContain(`first-identity="${identity}"`);
  expect(html).toContain('<template data-fallback><i>Sign in</i></template>');
});

it('a first paint shows parts, and no transition', async () => {
  const { server } = await start({ a: { state: () => ({ tree: { n: 1, more: [{ n: 2, more: [] }] } }) } });
  const node =
    '<template id="node"><b :text="tree.n"></b><i :each="tree in tree.more" :use="node" :transition></i></template>';
  const own =
    '<template id="own"><svg><template :each="n in 2"><circle></circle></template></svg></template>';
  const page = `${node}<live-template topic="a" prerender>${own}<template><p :use="node"></p><template :use="own"></template></template></live-template>`;
  const { html } = await server.prerender(page, { headers: {} });
  expect(html).toContain(
    `${own}<p><b>1</b><i><b>2</b></i></p><svg><circle></circle><circle></circle></svg></live-template>`,
  );
});
