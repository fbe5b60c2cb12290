import { execFile } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { cachedFolder } from '../../scripts/cache.js';

/** Each runtime's npm package, its major version, and the arguments that come before a script. */
export const RUNTIMES = [
  { name: 'node', major: 24, args: [] },
  { name: 'bun', major: 1, args: [] },
  { name: 'deno', major: 2, args: ['run', '--allow-all'] },
];

/** Keeps Deno and Bun from calling home. */
export const OFFLINE = { DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };

/** Resolves with the runtime's command. Each takes 100 MB or more, so none is among our dependencies. */
export async function installRuntime({ name, major, args }) {
  const folder = await cachedFolder(`${name}-${major}`, async (cwd) => {
    // The package's install script puts its binary in place.
    const manifest = { private: true, dependencies: { [name]: `${major}` }, allowScripts: { [name]: true } };
    writeFileSync(join(cwd, 'package.json'), JSON.stringify(manifest));
    const flags = ['--no-package-lock', '--no-audit', '--ignore-scripts=false'];
    await promisify(execFile)('npm', ['install', ...flags], { cwd });
  });
  return [join(folder, 'node_modules/.bin', name), ...args];
}
