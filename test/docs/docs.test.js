import { execFile } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { promisify } from 'node:util';
import { parseFragment } from 'parse5';
import { expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { texts, useBrowser } from '../support/browser.js';
import { cli, folderWith } from '../support/process.js';
import { blocksOf, DOCS, filesOf } from './blocks.js';
import { projectWith } from './project.js';

const open = useBrowser();

const node = (cwd, ...args) =>
  promisify(execFile)(process.execPath, args, { cwd, timeout: 150_000 }).then(
    ({ stdout }) => stdout,
    ({ stdout, message }) => Promise.reject(new Error(message + stdout)),
  );
const jiti = (cwd, file) => node(cwd, join(root, 'node_modules/jiti/lib/jiti-cli.mjs'), file);

it(
  'the code in the docs, the examples and the starter has no type errors',
  { timeout: 160_000 },
  async () => {
    const blocks = DOCS.flatMap((page) =>
      blocksOf(page).flatMap(({ language, code, name }, index) =>
        /^tsx?$/.test(language) ? [[`${page}/${name ?? `block-${index}.${language}`}`, code]] : [],
      ),
    );
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      allowImportingTsExtensions: true,
      target: 'es2023',
      module: 'nodenext',
      jsx: 'react-jsx',
      types: ['node'],
    };
    const include = ['.', ...['examples', 'starter', 'test/docs'].map((folder) => join(root, folder))];
    const cwd = projectWith({
      ...Object.fromEntries(blocks),
      'tsconfig.json': JSON.stringify({ compilerOptions, include }),
    });
    expect(blocks.length).toBeGreaterThan(15);
    expect(await node(cwd, join(root, 'node_modules/typescript/bin/tsc'))).toBe('');
  },
);

it('every expression in the docs’ markup is JavaScript', () => {
  const attributesIn = (node) => [
    ...(node.attrs ?? []),
    ...((node.content ?? node).childNodes ?? []).flatMap(attributesIn),
  ];
  const directives = DOCS.flatMap(blocksOf)
    .filter(({ language }) => language === 'html')
    .flatMap(({ code }) => attributesIn(parseFragment(code)))
    .filter(({ name }) => /^:(?!send)/.test(name));
  expect(directives.length).toBeGreaterThan(15);
  for (const { value } of directives) expect(() => new Function(`return ${value}`), value).not.toThrow();
});

it('every link between the docs leads somewhere', () => {
  const anchorsOf = (page) =>
    [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w ]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = DOCS.flatMap((page) =>
    [...readFileSync(page, 'utf8').matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].flatMap(
      ([link, path, anchor]) => {
        const target = path ? join(dirname(page), path) : page;
        return existsSync(target) && (!anchor || anchorsOf(target).includes(anchor))
          ? []
          : `${page}: ${link}`;
      },
    ),
  );
  expect(broken).toEqual([]);
});

it('the README’s app runs', async () => {
  const page = await open(
    await cli(['serve', 'channels.ts'], { cwd: folderWith(filesOf('README.md')) }).ready,
  );
  await page.locator('input').fill('Milk');
  await page.keyboard.press('Enter');
  await texts(page, 'li').toEqual(['Add an item', 'Milk']);
});

it('the example of a channel test passes', async () => {
  expect(
    await jiti(projectWith({ 'auction.test.ts': blocksOf('docs/tools.md')[0].code }), 'auction.test.ts'),
  ).toMatch(/pass 1\n.*fail 0/);
});

it('the tutorial works, step by step', { timeout: 160_000 }, async () => {
  const files = filesOf('docs/tutorial.md');
  const cwd = projectWith(files);
  const serve = (...flags) => cli(['serve', 'channels.ts', '--watch', ...flags], { cwd });
  const server = serve();
  const origin = await server.ready;
  const [page, other] = [await open(origin), await open(origin)];
  async function ask(text) {
    await page.getByLabel('Question').fill(text);
    await page.keyboard.press('Enter');
    await other.locator('p', { hasText: text }).getByRole('button').click();
    await texts(page, 'h1, p button, span').toEqual(['Questions (2 here)', '▲ 1', text]);
  }
  await ask('Why?');
  expect(await jiti(cwd, 'board.test.js')).toMatch(/pass 1\n.*fail 0/);

  const [first, anchor, added] = blocksOf('docs/tutorial.md')
    .find(({ language }) => language === 'diff')
    .code.split('\n')
    .map((line) => line.slice(1));
  writeFileSync(
    join(cwd, 'channels.ts'),
    `${first}\n${files['channels.ts'].replace(anchor, `${anchor}\n${added}`)}`,
  );
  await server.printed(/Reloaded/);
  await texts(page, 'span').toEqual([]);
  await ask('How?');
  server.child.kill('SIGINT');
  await server.exited;
  await texts(await open(await serve().ready), 'p button, span').toEqual(['▲ 1', 'How?']);
});
