import { spawnSync } from 'node:child_process';
import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { blocksOf } from '../docs/blocks.js';
import { folderWith } from '../support/process.js';
import { breaksBetween } from './breaks.js';
import { buildRelease, manifestOf } from './release.js';

let release;
beforeAll(async () => {
  release = await buildRelease();
});

/** A folder that finds other packages in the kit's own `node_modules`. */
function projectWith(files) {
  const folder = folderWith(files);
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  return folder;
}

it('every released entry point and command is there, with the values that it exported', async () => {
  const [released, today] = [release, root].map(manifestOf);
  const namesIn = async (kit, file) => Object.keys(await import(pathToFileURL(join(kit, file)).href));
  for (const [entry, target] of Object.entries(released.exports)) {
    const now = today.exports[entry];
    expect(now, entry).toBeDefined();
    for (const file of typeof now === 'string' ? [now] : Object.values(now))
      expect(existsSync(join(root, file)), file).toBe(true);
    // The tag needs a browser, so the test of the page script looks at its values.
    if (typeof target === 'string' || entry === '.') continue;
    for (const condition of ['node', 'default']) {
      const wanted = await namesIn(release, target[condition] ?? target.default);
      expect(await namesIn(root, now[condition] ?? now.default), entry).toEqual(
        expect.arrayContaining(wanted),
      );
    }
  }
  expect(Object.keys(today.bin)).toEqual(expect.arrayContaining(Object.keys(released.bin)));
});

it('no released type has lost or narrowed a member', () => {
  expect(breaksBetween(release, root)).toEqual([]);
});

it('the comparison of types finds each kind of break, and lets additions pass', () => {
  const copy = projectWith({ 'package.json': JSON.stringify(manifestOf(release)) });
  cpSync(join(release, 'dist/lib'), join(copy, 'dist/lib'), { recursive: true });
  function change(module, from, to) {
    const file = join(copy, `dist/lib/${module}.d.ts`);
    const text = readFileSync(file, 'utf8');
    expect(text).toContain(from);
    writeFileSync(file, text.replace(from, to));
  }
  change('server/index', 'type Place,', '');
  change('server/channel', 'setTitle(this: void, title: string): void;', 'added(): void;');
  change('server/http/create-server', 'metrics?: boolean;', 'added?: boolean;');
  change('server/http/create-server', 'listen(port?: number', 'listen(port?: 80');
  change('server/redis/index', 'prefix?: string', 'prefix: string');
  change('server/testing/visitor', 'cut(): void', 'cut(ms: number): void');
  change('server/postgres/listeners/listener', 'Promise<number>', 'Promise<number | undefined>');
  change('src/client/live-state', ' status: Status;\n    /**', ' readonly status: Status;\n    /**');
  change('src/protocol/wire', "'bad-payload'", "'added'");
  const breaks = breaksBetween(release, copy).join('\n');
  for (const found of [
    './server: Place is gone',
    './server: Context.setTitle is gone',
    './server: createServer(options).metrics is gone',
    './server: createServer().listen(port) was number, and is 80',
    './redis: redis(options).prefix is now required',
    './testing: TestVisitor.cut needs more arguments',
    './postgres: Database.onChange().replay() was number, and is number | undefined',
    './client: LiveState.status is now read-only',
    './client: ErrorCode was "bad-payload", and is "added"',
  ])
    expect(breaks).toContain(found);
  expect(breaks).not.toContain('.added');
});

it('the release’s docs, examples and type tests compile against today’s types', { timeout: 160_000 }, () => {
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
  const pages = ['README.md', ...readdirSync(join(release, 'docs')).map((name) => `docs/${name}`)];
  const blocks = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) =>
      blocksOf(join(release, page)).flatMap(({ language, code, name }, index) =>
        /^tsx?$/.test(language) ? [[`app/${page}/${name ?? `block-${index}.${language}`}`, code]] : [],
      ),
    );
  const folder = projectWith({
    ...Object.fromEntries(blocks),
    'app/program.ts': readFileSync(new URL('program.ts', import.meta.url)),
    'app/package.json': '{ "type": "module" }',
    'app/tsconfig.json': JSON.stringify({ compilerOptions }),
  });
  const app = join(folder, 'app');
  for (const path of ['examples', 'starter', 'test/docs/types.ts'])
    cpSync(join(release, path), join(app, path), { recursive: true });
  mkdirSync(join(app, 'node_modules'));
  symlinkSync(root, join(app, 'node_modules/live-template-kit'), 'junction');
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { status, stdout } = spawnSync(process.execPath, [tsc], { cwd: app, encoding: 'utf8' });
  expect(blocks.length).toBeGreaterThan(15);
  expect({ status, stdout }).toEqual({ status: 0, stdout: '' });
});
