import { cpSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { blocksOf, DOCS } from '../docs/blocks.js';
import { cli, folderWith } from '../support/process.js';

const CHANNELS = `
import { channel, type Channel } from 'live-template-kit/server';
import { connect, sql } from 'live-template-kit/postgres';
import * as v from 'valibot';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import * as absent from 'not-installed';

const db = await connect('postgres://nowhere.invalid');
type Comment = { text: string; replies: Comment[] };
type Post = { kind: 'photo'; url: string } | { kind: 'note'; body: string };
const handle = () => {};
const handlers: Record<string, () => void> = {};

export default {
  'app:*name': channel({
    shared: () => ({ todos: [{ id: 1, text: 'a', done: false }], comments: [] as Comment[], größe: 1 }),
    state: ({ params }) => ({
      count: 0,
      title: String(params.title),
      at: new Date(),
      user: null as { name: string } | null,
      posts: [] as Post[],
      scores: {} as Record<string, { points: number }>,
      loose: params.loose,
      empty: [],
    }),
    locals: () => ({ secret: 'x' }),
    queries: () => ({ rows: db.live<{ price: number }>(sql\`select 1\`), raw: db.live(sql\`select 1\`) }),
    presence: ({ state }) => ({ nick: state.title }),
    events: {
      'add-todo'({ text }, { state }) { state.title = text; },
      rename: { schema: z.object({ title: z.string(), note: z.string().optional() }), handle },
      remove: { schema: z.object({ todoId: z.coerce.number() }), handle },
      choose: { schema: z3.object({ id: z3.coerce.number() }), handle },
      buy: { schema: z.object({ qty: z.number() }), handle },
      order: {
        schema: z.object({
          customer: z.object({ name: z.string(), city: z.string() }),
          items: z.array(z.object({ qty: z.number() })).default([]),
        }),
        handle,
      },
      lenient: { schema: z.object({ a: z.string().default(''), b: z.number().catch(0), c: z.unknown() }), handle },
      either: { schema: z.union([z.object({ a: z.string() }), z.object({ b: z.string() })]), handle },
      tag: { schema: v.object({ tag: v.string(), size: v.fallback(v.number(), 1) }), handle },
    },
    messages: { tick() {} },
  }),
  'app:viewed:*': channel({ state: () => ({ hidden: 1 }), view: ({ state }) => ({ shown: state.hidden }) }),
  'app:exact': channel({ state: () => ({ only: 1 }) }),
  union: channel({ shared: (): Post => ({ kind: 'note', body: '' }) }),
  growing: channel({ join: ({ state }) => { Object.assign(state, { late: 1 }); } }),
  untyped: channel({ state: () => JSON.parse('{}'), events: { go() {} } }),
  annotated: channel({}) as Channel,
  foreign: absent.channel,
  borrowed: channel({ state: () => absent.load(), events: { go: { schema: absent.schema, handle } } }),
  listed: channel({ state: () => ({ n: absent.load() }), events: handlers }),
};
`;

const inTemplate = (markup, topic = 'app:1') =>
  markup.includes('<live-template')
    ? markup
    : `<live-template url="/live_state" topic="${topic}"><template>${markup}</template></live-template>`;

/** A project with the repository's packages. Set CHECK_MODULES to try other versions of typescript and zod. */
function project(files, cleanUp) {
  const folder = folderWith(files, cleanUp);
  symlinkSync(process.env.CHECK_MODULES ?? join(root, 'node_modules'), join(folder, 'node_modules'));
  return folder;
}

const check = (cwd, ...args) => cli(['check', ...args], { cwd }).exited;

/** The caret marks where the mistake is. */
const MISTAKES = [
  ['<live-template topic="app:a" ‸presist><p></p></live-template>', 'Did you mean "persist"?'],
  ['<p :text="‸cuont"></p>', '"cuont" is not in the state. Did you mean "count"?'],
  ['<p :text="‸secret"></p>', 'Its keys are: at, comments, count,'],
  ['<p :text="count &lt; 1 &amp;&amp; ‸lt"></p>', '"lt" is not in the state'],
  ['<p :text="‸grösse"></p>', 'Did you mean "größe"?'],
  ['<p :text="`${‸cuont}`"></p>', '"cuont"'],
  ['<p :class="{ ‸active }"></p>', '"active"'],
  ['<input :value="‸titel">', 'Did you mean "title"?'],
  ['<p :onclick="‸cuont++"></p>', '"cuont"'],
  ['<p :onclick="‸buy"></p>', 'write :sendclick="buy"'],
  ['<p :text="‸$form.pending"></p>', 'only on a <form>'],
  ['<p :each="todo in ‸tdoos" :text="todo.text"></p>', 'Did you mean "todos"?'],
  ['<p :each="todo in todos"></p><p :text="‸todo.text"></p>', '"todo" is not in the state'],
  ['<p :if="‸todo.done" :each="todo in todos"></p>', '"todo" is not in the state'],
  ['<p :each="todo in todos" :text="todo.‸txet"></p>', 'todo has no field "txet". Did you mean "text"?'],
  ['<p :each="todo in todos" :key="todo.‸code"></p>', 'Its fields are: done, id, text.'],
  ['<p :each="todo in todos" :sendclick="add-todo" :optimistic="todo.‸dnoe = true"></p>', '"done"'],
  ['<p :each="score, name in scores" :text="name + score.‸pionts"></p>', '"points"'],
  ['<p :each="row in rows" :text="row.‸prise"></p>', '"price"'],
  ['<p :each="person in presence" :text="person.id + person.‸name"></p>', 'id, nick'],
  ['<p :text="todos.‸lenght"></p>', '"length"'],
  ['<p :text="todos.filter(todo => todo.‸dnoe).length"></p>', '"done"'],
  ['<p :text="user?.‸nmae"></p>', '"name"'],
  ['<p :text="user[\'‸nmae\']"></p>', '"name"'],
  ['<p :text="at.‸getFullYear()"></p>', 'It is a text.'],
  ['<p :text="$live.‸staus"></p>', '"status"'],
  ['<p :each="p in posts"><b :if="p.kind === \'note\'" :text="p.‸url"></b></p>', 'body, kind'],
  ['<p :each="p in posts"><b :if="p.kind === \'note\'"></b><b :else :text="p.‸body"></b></p>', 'kind, url'],
  ['<p :scope="{ first: todos[0] }" :text="first.‸txet"></p>', '"text"'],
  ['<p :scope="{ isOpen: false }" :text="‸isOpne"></p>', '"isOpen"'],
  [
    `<template id="c"><p :text="c.‸txet"></p><p :each="c in c.replies" :use="c"></p></template>${inTemplate('<p :each="c in comments" :use="c"></p>')}`,
    '"text"',
  ],
  [
    `<template id="t"><p :text="‸todo.text"></p></template>${inTemplate('<p :each="todo in todos" :use="t"></p><p :use="t"></p>')}`,
    '"todo" is not in the state',
  ],
  [`<template id="card"></template>${inTemplate('<p :use="‸crad"></p>')}`, 'Did you mean "card"?'],
  [inTemplate('<p :text="shown + ‸hidden"></p>', 'app:viewed:1'), 'Its keys are: shown.'],
  [inTemplate('<p :text="only + ‸count"></p>', 'app:exact'), 'Its keys are: only.'],
  [inTemplate('<p :text="a.b" :sendclick="‸og"></p>', 'untyped'), 'Its events are: go.'],
  [inTemplate('', '‸apq:1'), 'Did you mean "app:*name"?'],
  [inTemplate('', '‸lobby'), 'has no channel for "lobby"'],
  ['<live-template topic="app:1"><p :text="‸cuont"></p></live-template>', '"count"'],
  [
    '<live-template consume-context="c"><p :text="‸count"></p></live-template><live-template topic="app:exact" provide-context="c"></live-template>',
    'Its keys are: only.',
  ],
  ['<live-template :topic="x"><p ‸:txet="n"></p></live-template>', 'Did you mean :text?'],
  ['<p>Count: ‸{{ count }}</p>', '<span :text="count">'],
  ['<p ‸@click="count++"></p>', ':onclick'],
  ['<p :if="count"></p><hr><p ‸:else></p>', 'must follow'],
  ['<p :text="‸count +"></p>', 'does not hold valid JavaScript'],
  ['<p :sendclick="add-todo" :confirm="‸Are you sure?"></p>', 'Plain text needs quotes.'],
  ['<p :each="‸[a, b] in todos"></p>', 'takes plain names'],
  ['<p :sendclick="‸addTodo"></p>', 'no event "addTodo". Did you mean "add-todo"?'],
  ['<p :sendclick="‸tick"></p>', 'Its events are: add-todo, buy,'],
  ['<p :sendclick="‸remove(1)"></p>', 'as plain text'],
  ['<p :onclick="sendEvent(\'‸renmae\', {})"></p>', '"rename"'],
  ['<form ‸:sendsubmit="rename"><input name="note"></form>', 'Add a field with name="title"'],
  ['<form ‸:sendsubmit="rename"><input name="titel"></form>', 'Is "titel" a misspelling'],
  ['<form ‸:sendsubmit="tag"></form>', 'needs "tag"'],
  ['<input name="note" ‸:sendinput="rename">', 'only its own value'],
  ['<button ‸:sendclick="remove"></button>', 'Add :data-todo-id='],
  ['<button :sendclick="buy" ‸data-qty="1"></button>', 'z.coerce.number()'],
  ['<form :sendsubmit="buy"><input ‸name="qty" type="number"></form>', 'Write :sendsubmit.typed.'],
  ['<form :sendsubmit.typed="buy"><input ‸name="qty"></form>', 'sent as text'],
  ['<form :sendsubmit.typed="rename"><input ‸name="title" type="number"></form>', 'sends a number'],
  ['<form ‸:sendsubmit="order"><input name="customer.name"></form>', 'Write :sendsubmit.typed.'],
  ['<form ‸:sendsubmit.typed="order"><input name="customer[name]"></form>', 'needs "customer.city"'],
];

const LIVE_KEYS = /#live\.update\(\{(.*?)\}\)/s
  .exec(readFileSync(join(root, 'src/template/view.ts'), 'utf8'))[1]
  .match(/^\s*\w+/gm);

const LEGAL = [
  LIVE_KEYS.map((key) => `<p :text="$live.${key.trim()}"></p>`).join(''),
  inTemplate('<p :text="late"></p>', 'growing'),
  '<input :value="draft"><input :value="todo ?? \'\'"><p contenteditable :text="body"></p>',
  '<p :text="user.name + count.toFixed(1) + todos[0].text + (title * 2) + loose.a.b + at.slice(0, 4)"></p>',
  '<p :each="x in empty" :text="x.a"></p><p :each="x in raw" :text="x.a"></p><p :each="x in loose" :text="x.a"></p>',
  '<p :each="n in 3" :text="n.toFixed() + $"></p><p :each="(todo, i) of todos" :text="i + todo.id"></p>',
  '<p :each="p in posts" :text="p.url ?? p.body"></p><p :text="scores.ann.points"></p>',
  '<p :each="p in posts"><b :if="p.url" :text="p.url"></b><b :else :text="p.body"></b></p>',
  '<p :if="user"></p><p :else :if="count" :text="user?.name"></p><!-- c --><p :else></p>',
  '<p :onclick="isOpen = !isOpen" :text="isOpen"></p><input :ref="box" :onblur="box.select()">',
  '<p :scope="{ picked: { id: 0 } }" :onclick="picked = todos[0]" :text="picked.text"></p>',
  '<p :scope="{ form: { a: 1 } }" :onclick="form.b = 2" :text="form.b"></p>',
  '<p :scope="{ refs: { a: null } }" :ref="refs.b" :text="refs.b"></p>',
  '<p :scope="todos[0]" :text="text"></p><p :scope="{ ...user }" :text="name"></p><p :scope :text="count"></p>',
  '<p :scope="{ n: 1, get twice() { return this.n * this.count } }" :text="twice"></p>',
  '<p :scope="{ count: { deep: count } }" :text="count.deep.toFixed()"></p>',
  '<p :sendclick="add-todo" :optimistic="sent => todos.push({ text: sent.text, isSaving: true })" :text="todos[0].isSaving"></p>',
  '<p :onclick="if (count) { const { a = 1, ...b } = user; window.f(a, b) }"></p>',
  '<p :onclick="let a = 1\ntodos.at(a).text; await sendEvent(\'buy\', { qty: 010 })"></p>',
  '<p :onclick="async e => { try { await e.target.x() } catch (error) { console.log(error.message) } }"></p>',
  '<p :text="todos.reduce((all, todo) => ({ ...all, [todo.id]: todo }), {}).x + Math.sumPrecise([1])"></p>',
  '<p :text="new Intl.NumberFormat().format(count) + new Date(at).getDay() + typeof nothing + this.id"></p>',
  '<p :text="todos.hasOwnProperty(0) + $page.path + $live.error.code + $live.errors.a + $live.uploads.a.progress"></p>',
  '<form :class="$form.dirty"><p :each="message in $form.errors" :text="message + $form.errors[\'a.b\']"></p></form>',
  '<label :for="title" :="{ id: title }" :id:title="title"></label><svg :viewBox="title" viewBox="0 0 1 1"><use xlink:href="#a"/></svg>',
  '<my-chart :model="todos" :sendclik="buy"></my-chart><pre><b>{{ n }}</b></pre><p :text="count">{{ n }}</p>',
  '<template><p :text="inert"></p></template>',
  '<live-template topic="app:1" custom-events="clicks"><p :sendclicks="buy"></p></live-template>',
  inTemplate(`<p :text="count"></p>${inTemplate('<p :text="only"></p>', 'app:exact')}`),
  inTemplate('<p :text="url ?? body"></p>', 'union'),
  `<template id="p"><p :text="todo ? todo.text : ''"></p></template>${inTemplate('<p :use="p"></p><p :each="todo in todos" :use="p"></p>')}`,
  '<live-template topic="app:1"><template id="p"><p :text="todo.id"></p></template><template><p :each="todo in todos" :use="p"></p></template></live-template>',
  '<script src="https://unpkg.com/alpinejs"></script><live-template topic="app:1"><p x-data @click="a"></p></live-template>',
  '<form :sendsubmit="rename"><button name="title" value="a"></button></form>',
  '<form id="f" :sendsubmit="rename"></form><input form="f" name="title">',
  '<form :sendsubmit="rename"><input :name="title"></form><form :sendsubmit="rename"><my-fields></my-fields></form>',
  `<template id="p"><input name="title"></template>${inTemplate('<form :sendsubmit="rename" :use="p"></form>')}`,
  '<form :sendsubmit="lenient"><input name="b"></form><form :sendsubmit="lenient"></form><form :sendsubmit="either"></form>',
  '<form :sendsubmit="tag"><input name="tag"></form><form :sendsubmit="remove"><input name="todoId"></form>',
  '<form :sendsubmit.typed="order"><input name="customer.name"><input name="customer[city]"><input name="items[0].qty" type="number"></form>',
  '<button :sendclick="choose" data-id="1"></button>',
  '<ul :sendclick="remove"><li :each="todo in todos" :data-todo-id="todo.id"></li></ul>',
  '<form :sendsubmit.typed="order"><input :name="`customer.${title}`"></form>',
  '<button :sendclick="remove" :data-todo-id="count"></button><ul :sendpicked="remove"></ul><div :sendchange="rename"></div>',
];

const UNKNOWABLE = [
  ['<form><input name="title"><p :text="$form.errors.titel"></p></form>', 'Did you mean "title"?'],
  ['<live-template :topic="x"><p :text="a"></p></live-template>', 'The topic is computed'],
  [inTemplate('<p :text="a"></p>', 'app:<%= id %>'), 'The topic is computed'],
  ['<live-template consume-context="c"><p :text="a"></p></live-template>', 'provides the context "c"'],
  [
    '<live-template url="wss://example.com/socket" topic="lobby"><p :text="a"></p></live-template>',
    'no channel',
  ],
  [inTemplate('<p :text="a"></p>', 'untyped'), 'has no type'],
  [inTemplate('<p :text="a" :sendclick="b"></p>', 'foreign'), 'has no type'],
  [inTemplate('<p :text="a" :sendclick="go"></p>', 'borrowed'), 'has no type'],
  [inTemplate('<p :text="n.a" :sendclick="b"></p>', 'listed'), 'have no type'],
  [inTemplate('<p :text="a" :sendclick="b"></p>', 'annotated'), 'has no type'],
  [`<script>function draw() {}</script>${inTemplate('<p :fx="draw(this)"></p>')}`, 'write window.draw.'],
];

describe('a page beside typed channels', () => {
  const pages = [...MISTAKES, ...UNKNOWABLE].map(([markup]) => markup).concat(LEGAL);
  const fileOf = (markup) => `public/${pages.indexOf(markup)}.html`;
  const cleanUps = [];
  const cleanUp = (step) => cleanUps.push(step);
  let result;
  const linesAbout = (markup) => result.output.split('\n').filter((line) => line.includes(fileOf(markup)));

  beforeAll(async () => {
    const files = pages.map((markup) => [fileOf(markup), inTemplate(markup).replace('‸', '')]);
    const cwd = project({ 'channels.ts': CHANNELS, ...Object.fromEntries(files) }, cleanUp);
    result = await cli(['check', 'channels.ts'], { cwd, cleanUp }).exited;
  });
  afterAll(() => Promise.all(cleanUps.map((step) => step())));

  it('exits with 1, and counts the mistakes', () => {
    expect(result.output).not.toContain('do not fit');
    expect(result).toMatchObject({
      code: 1,
      output: expect.stringContaining(`\n${MISTAKES.length} mistakes in`),
    });
  });

  it.each(MISTAKES)('names the mistake in %s', (markup, words) => {
    const lines = linesAbout(markup).filter((line) => !line.startsWith('Note:'));
    expect(lines).toEqual([expect.stringContaining(words)]);
    expect(lines[0].split(' ')[0]).toBe(`${fileOf(markup)}:1:${inTemplate(markup).indexOf('‸') + 1}`);
  });

  it.each(LEGAL)('accepts %s', (markup) => expect(linesAbout(markup)).toEqual([]));

  it.each(UNKNOWABLE)('says what it cannot know of %s', (markup, words) => {
    expect(linesAbout(markup)).toEqual([expect.stringMatching(/^Note: /)]);
    expect(linesAbout(markup)[0]).toContain(words);
  });
});

describe('our own pages', () => {
  it.each([['examples/channels.ts', 'examples', 'index.html'], ['starter/channels.ts']])(
    'pass against %s, with nothing left unchecked',
    async (...args) => {
      expect(await check(root, ...args)).toEqual({
        code: 0,
        output: expect.stringMatching(/^No mistakes in [1-9]/),
      });
    },
  );

  it('have no mistake of syntax in the manual', async () => {
    const blocks = DOCS.filter((page) => page !== 'docs/check.md')
      .flatMap(blocksOf)
      .filter(({ language }) => language === 'html');
    const files = blocks.map(({ code }, index) => [`${index}.html`, inTemplate(code)]);
    expect(await check(folderWith(Object.fromEntries(files)), '.')).toEqual({
      code: 0,
      output: expect.stringMatching(/^Note: No channels file .* syntax alone\.\nNo mistakes in \d\d+ /),
    });
  });
});

describe('the channels file', () => {
  const IMPORT = "import { channel } from 'live-template-kit/server';\n";

  it('may be JavaScript with nothing installed, is not run, and nothing is left behind', async () => {
    const cwd = folderWith({
      'channels.js': `${IMPORT}import { writeFileSync } from 'node:fs';
        writeFileSync('ran', '');
        const make = (text) => ({ text, done: false });
        export default { a: channel({
          state: () => ({ todos: [{ text: '' }], list: [], user: null }),
          events: { add({ text }, { state }) { state.todos.push(make(text)); } },
        }) };`,
      'tsconfig.json': '{ "compilerOptions": { "types": ["missing"] }, "files": [] }',
      'index.html': inTemplate(
        '<p :text="todos[0].done + list[0].a + user.a + todos[0].txet + tdoos"></p>',
        'a',
      ),
    });
    const TMPDIR = folderWith();
    const { output } = await cli(['check', 'channels.js'], { cwd, env: { TMPDIR } }).exited;
    expect(output).toMatch(/^index.html:1:\d+ .*"txet".*\nindex.html:1:\d+ "tdoos".*\n2 mistakes/);
    expect(readdirSync(cwd).sort()).toEqual(['channels.js', 'index.html', 'tsconfig.json']);
    expect(readdirSync(TMPDIR).filter((name) => name.startsWith('live-template'))).toEqual([]);
  });

  it('may have type errors, which are not blamed on the page', async () => {
    const cwd = folderWith({
      'channels.ts': `${IMPORT}export default { a: channel({
        state: ({ params }) => ({ count: Number(params.count) }),
        identity: () => ({}),
        events: { 'add-one'(_, { state }) { state.notice = 'Added'; } },
      }) };`,
      'index.html': inTemplate('<p :text="count + notice + cuont" :sendclick="add-one"></p>', 'a'),
    });
    expect((await check(cwd, 'channels.ts')).output).toMatch(
      /^index.html:1:\d+ "cuont".*\nNote: channels.ts, line 4: .*\n1 mistake /,
    );
  });

  it.each([
    ['export default {', /channels\.ts, line 1, has a syntax error/],
    ['export const a = 1;', /exports no channels/],
  ])('is refused if it is %j', async (text, message) => {
    const cwd = folderWith({ 'channels.ts': text, 'index.html': inTemplate('') });
    expect(await check(cwd, 'channels.ts')).toEqual({ code: 1, output: expect.stringMatching(message) });
  });
});

describe('the command', () => {
  it('gives the same places however the page was saved', async () => {
    const page = inTemplate('\n\t<p title="é"\n\t\t:txet="n">Grüße &amp;\n\t{{ n }}</p>');
    const crlf = page.replaceAll('\n', '\r\n');
    const files = {
      'bom.html': `\ufeff${page}`,
      'crlf.html': crlf,
      'latin1.html': Buffer.from(page, 'latin1'),
      'utf16.html': Buffer.from(`\ufeff${crlf}`, 'utf16le'),
    };
    const { output } = await check(folderWith(files), '.');
    expect(output.match(/^\S+:\d+:\d+/gm)).toEqual(
      Object.keys(files).flatMap((file) => [`${file}:3:3`, `${file}:4:2`]),
    );
  });

  it.each([
    [[], /takes a channels file/],
    [['other.ts'], /There is no file other\.ts/],
    [['channels.ts'], /no HTML page beside channels\.ts or in public/],
    [['channels.ts', 'pages'], /no page or folder pages/],
  ])('explains the arguments %j', async (args, message) => {
    const cwd = folderWith({ 'channels.ts': '' });
    expect(await check(cwd, ...args)).toEqual({ code: 1, output: expect.stringMatching(message) });
  });

  it.each([
    ['parse5', 'typescript'],
    ['typescript', 'parse5'],
  ])('gives the install command for a missing %s', async (missing, present) => {
    const cwd = folderWith({ 'channels.ts': '', 'index.html': '' });
    for (const path of ['dist/lib', 'package.json'])
      cpSync(join(root, path), join(cwd, path), { recursive: true });
    const { dependencies } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
    for (const name of [...Object.keys(dependencies), present]) {
      mkdirSync(join(cwd, 'node_modules', name, '..'), { recursive: true });
      symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name));
    }
    const main = join(cwd, 'dist/lib/server/cli/main.js');
    expect(await cli(['check', 'channels.ts'], { cwd, main, env: { NODE_PATH: '' } }).exited).toEqual({
      code: 1,
      output: expect.stringContaining(`npm install --save-dev ${missing}`),
    });
  });
});
