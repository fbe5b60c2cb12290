import { execFile } from 'node:child_process';
import { cpSync, existsSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { publint } from 'publint';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { cli, folderWith } from '../support/process.js';
import { installRuntime, OFFLINE, RUNTIMES } from '../support/runtimes.js';
import { join, when } from '../support/wire.js';

const run = async (cwd, command, ...args) => (await promisify(execFile)(command, args, { cwd })).stdout;

/** A repository of the working tree, as a fresh clone would have it. */
async function freshRepository() {
  const folder = folderWith();
  const files = await run(root, 'git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter((name) => name && existsSync(joinPath(root, name)))) {
    cpSync(joinPath(root, file), joinPath(folder, file));
  }
  await run(folder, 'git', 'init', '-q');
  await run(folder, 'git', 'add', '-A');
  await run(
    folder,
    'git',
    '-c',
    'user.name=test',
    '-c',
    'user.email=test@example.com',
    'commit',
    '-qm',
    'Test',
  );
  return folder;
}

async function install(source, cleanUp) {
  const cwd = folderWith({ 'package.json': '{ "private": true }' }, cleanUp);
  await run(cwd, 'npm', 'install', '--prefer-offline', '--no-audit', source);
  return cwd;
}

const mainOf = (project) => joinPath(project, 'node_modules/.bin/live-template');

/** Writes the starter in `cwd`, uses it as a visitor would, and stops it. */
async function runStarter(project, { cwd = project, runtime } = {}) {
  const options = { cwd, main: mainOf(project), runtime, env: OFFLINE };
  expect(await cli(['init'], options).exited).toMatchObject({ code: 0 });
  const server = cli(['serve', 'channels.ts', '--static', '.'], options);
  const origin = await server.ready;
  for (const path of ['/', '/live-template.js']) expect((await fetch(origin + path)).status).toBe(200);
  expect((await fetch(`${origin}/channels.ts`)).status).toBe(404);

  const visit = () => join(`${origin}/live_state`, 'todo:all');
  const [ann, bob] = [await visit(), await visit()];
  expect(ann.state.todos).toHaveLength(1);
  await ann.pushEvent('add-todo', { todo: 'Milk' });
  await when(bob, ({ state }) => state.todos[1] === 'Milk');

  server.child.kill('SIGTERM');
  expect(await server.exited).toEqual({ code: 0, output: `live-template is ready at ${origin}/\n` });
}

it('installs from a git URL, and serves a TypeScript channels file', { timeout: 600_000 }, async () => {
  const project = await install(`git+${pathToFileURL(await freshRepository())}`);
  expect(await run(project, 'node_modules/.bin/live-template', '--help')).toContain('Usage');
  await runStarter(project);
});

describe('the tarball', () => {
  const manifest = JSON.parse(readFileSync(joinPath(root, 'package.json')));
  const cleanUps = [];
  let tarball, project;

  beforeAll(async () => {
    const later = (cleanUp) => cleanUps.push(cleanUp);
    // npm packs a copy, so that nothing rebuilds dist/ under the other tests.
    const folder = folderWith({ 'package.json': JSON.stringify({ ...manifest, scripts: {} }) }, later);
    for (const name of ['dist', 'starter', 'README.md', 'LICENSE'])
      cpSync(joinPath(root, name), joinPath(folder, name), { recursive: true });
    tarball = joinPath(folder, (await run(folder, 'npm', 'pack', '--silent')).trim());
    project = await install(tarball, later);
  }, 200_000);
  afterAll(() => cleanUps.forEach((cleanUp) => cleanUp()));

  it('is clean for publint', async () => {
    const { messages } = await publint({
      strict: true,
      pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer },
    });
    expect(messages).toEqual([]);
  });

  it('brings no database code', () => {
    expect(
      ['pg', '@electric-sql', 'redis'].filter((name) => existsSync(joinPath(project, 'node_modules', name))),
    ).toEqual([]);
  });

  it('describes the element to editors', () => {
    const { modules } = JSON.parse(
      readFileSync(joinPath(project, 'node_modules/live-template-kit', manifest.customElements)),
    );
    const [{ tagName, attributes }] = modules[0].declarations;
    expect(tagName).toBe('live-template');
    expect(attributes.map(({ name }) => name)).toEqual(
      expect.arrayContaining([
        'url',
        'topic',
        'params',
        'provide-context',
        'consume-context',
        'custom-events',
      ]),
    );
  });

  it('runs the starter', async () => {
    expect(await run(project, 'node_modules/.bin/live-template', '--help')).toContain('Usage');
    await runStarter(project, { cwd: mkdtempSync(joinPath(project, 'app-')) });
  });

  describe.runIf(process.env.CI || process.env.RUNTIMES).each(RUNTIMES)('on $name $major', (wanted) => {
    let runtime;
    beforeAll(async () => void (runtime = await installRuntime(wanted)), 400_000);

    it('runs the starter', async () => {
      expect(await run(project, runtime[0], '--version')).toMatch(new RegExp(`^\\D*${wanted.major}\\.`));
      await runStarter(project, { cwd: mkdtempSync(joinPath(project, 'app-')), runtime });
    });

    it('keeps what a computed path imports private, and reloads it under --watch', async () => {
      const cwd = folderWith({
        'channels.ts': `import { channel } from 'live-template-kit/server';
          const { word } = await import(['.', 'words.mjs'].join('/'));
          export default { test: channel({ state: () => ({ word }) }) };`,
        'words.mjs': `export const word = 'old';`,
      });
      const options = { cwd, main: mainOf(project), runtime, env: OFFLINE };
      const server = cli(['serve', 'channels.ts', '--static', '.', '--watch'], options);
      const origin = await server.ready;
      expect((await fetch(`${origin}/words.mjs`)).status).toBe(404);
      writeFileSync(joinPath(cwd, 'words.mjs'), `export const word = 'new';`);
      await server.printed(/Reloaded/);
      expect((await join(`${origin}/live_state`, 'test')).state).toEqual({ word: 'new' });
    });
  });
});
