import { execFile } from 'node:child_process';
import { cpSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { pathToFileURL } from 'node:url';
import { promisify } from 'node:util';
import { publint } from 'publint';
import { expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { cli, folderWith } from '../support/process.js';
import { join } from '../support/wire.js';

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

async function installAndServe(source) {
  const cwd = folderWith({ 'package.json': '{ "private": true }' });
  await run(cwd, 'npm', 'install', '--prefer-offline', source);
  const main = joinPath(cwd, 'node_modules/.bin/live-template');
  await run(cwd, main, 'init');
  const origin = await cli(['serve', 'channels.ts', '--static', '.'], { cwd, main }).ready;
  expect((await join(`${origin}/live_state`, 'todo:all')).state.todos).toHaveLength(1);
  expect((await fetch(`${origin}/live-template.js`)).status).toBe(200);
  return cwd;
}

it('installs from a git URL, and serves a TypeScript channels file', { timeout: 400_000 }, async () => {
  await installAndServe(`git+${pathToFileURL(await freshRepository())}`);
});

it(
  'installs from a tarball that publint finds clean, with no database code',
  { timeout: 200_000 },
  async () => {
    // npm packs a copy, so that nothing rebuilds dist/ under the other tests.
    const folder = folderWith();
    const manifest = JSON.parse(readFileSync(joinPath(root, 'package.json')));
    for (const name of ['dist', 'starter', 'README.md', 'LICENSE'])
      cpSync(joinPath(root, name), joinPath(folder, name), { recursive: true });
    writeFileSync(joinPath(folder, 'package.json'), JSON.stringify({ ...manifest, scripts: {} }));
    const tarball = joinPath(folder, (await run(folder, 'npm', 'pack', '--silent')).trim());
    const { messages } = await publint({
      strict: true,
      pack: { tarball: new Uint8Array(readFileSync(tarball)).buffer },
    });
    expect(messages).toEqual([]);

    const cwd = await installAndServe(tarball);
    expect(
      ['pg', '@electric-sql', 'redis'].filter((name) => existsSync(joinPath(cwd, 'node_modules', name))),
    ).toEqual([]);
    const { modules } = JSON.parse(
      readFileSync(joinPath(cwd, 'node_modules/live-template-kit', manifest.customElements)),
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
  },
);
