import { chmodSync, rmSync } from 'node:fs';
import { buildBundles } from './bundles.js';
import { root, run } from './shell.js';

process.chdir(root);
rmSync('dist', { recursive: true, force: true });
// Checking types is `npm run typecheck`'s job.
run(process.execPath, ['node_modules/typescript/bin/tsc', '--noCheck']);
chmodSync('dist/lib/server/cli/main.js', 0o755);
await buildBundles();
run(process.execPath, [
  'node_modules/@custom-elements-manifest/analyzer/cem.js',
  ...['analyze', '--quiet', '--config', 'scripts/manifest.config.js'],
]);
