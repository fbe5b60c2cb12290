import { chmodSync, readdirSync, rmSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { root, run } from './shell.js';

const CLI = 'dist/lib/server/cli/main.js';
const MANIFEST = 'dist/custom-elements.json';

process.chdir(root);

/** A folder's time counts too, since that is all that a deleted file leaves. */
function lastChange(path) {
  const stats = statSync(path);
  const inside = stats.isDirectory() ? readdirSync(path).map((name) => lastChange(join(path, name))) : [];
  return Math.max(stats.mtimeMs, ...inside);
}

function isStale(output, ...inputs) {
  const builtAt = statSync(output, { throwIfNoEntry: false })?.mtimeMs ?? 0;
  return [...inputs, 'package-lock.json', 'tsconfig.json'].some((input) => lastChange(input) > builtAt);
}

// With --changed, what is newer than its sources stays.
if (!process.argv.includes('--changed')) rmSync('dist', { recursive: true, force: true });

if (isStale(CLI, 'src', 'server')) {
  rmSync('dist/lib', { recursive: true, force: true });
  // Checking types is `npm run typecheck`'s job.
  run(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck']);
  chmodSync(CLI, 0o755);
}

// The manifest is written last, so it stands for the bundles too.
if (isStale(MANIFEST, 'src', 'scripts')) {
  const { buildBundles } = await import('./bundles.js');
  await buildBundles();
  run(process.execPath, [
    'node_modules/@custom-elements-manifest/analyzer/cem.js',
    ...['analyze', '--quiet', '--config', 'scripts/manifest.config.js'],
  ]);
}
