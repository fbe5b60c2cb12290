import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { cachedFolder } from '../../scripts/cache.js';
import { root } from '../../scripts/shell.js';

const COMMIT = 'b26dcc0';

const run = promisify(execFile);

export const manifestOf = (kit) => JSON.parse(readFileSync(join(kit, 'package.json'), 'utf8'));

async function checkOut(folder) {
  const archive = join(folder, 'release.tar');
  try {
    await run('git', ['archive', '--output', archive, COMMIT], { cwd: root });
  } catch (cause) {
    throw new Error(`These tests need commit ${COMMIT}. In a shallow clone, run "git fetch --unshallow".`, {
      cause,
    });
  }
  await run('tar', ['-xf', 'release.tar'], { cwd: folder });
  rmSync(archive);
}

/** The release borrows today's packages, so that the tests need no network. */
function checkDependencies(folder) {
  const { dependencies, devDependencies } = manifestOf(root);
  for (const name of Object.keys(manifestOf(folder).dependencies)) {
    if (!dependencies[name] && !devDependencies[name])
      throw new Error(`The release needs ${name}. Keep it in devDependencies.`);
  }
}

async function build(folder) {
  const node = (...args) => run(process.execPath, args, { cwd: folder });
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  mkdirSync(join(folder, 'dist'));
  await Promise.all([
    node('node_modules/typescript/bin/tsc', '--noCheck'),
    node('--eval', "import('./scripts/bundles.js').then(({ buildBundles }) => buildBundles())"),
  ]);
}

/** Resolves with the folder of the released package, which is built from git's history on first use. */
export async function buildRelease() {
  const release = await cachedFolder(`release-${COMMIT}`, async (folder) => {
    await checkOut(folder);
    checkDependencies(folder);
    await build(folder);
  });
  checkDependencies(release);
  return release;
}
