import { aptInstall, installAndBuild, run } from './shell.js';

installAndBuild();
const { ensureChromium, ensureFirefox, onPath } = await import('./browsers.js');
ensureChromium();
if (process.env.CI || process.env.FIREFOX) ensureFirefox();

// Elsewhere, the tests that need these are skipped by name.
const missing = ['redis-server', 'pgbouncer'].filter((name) => !onPath(name));
if (process.env.CI && missing.length && !aptInstall(...missing)) {
  console.error(`CI needs ${missing.join(' and ')}. Run "sudo apt-get install ${missing.join(' ')}".`);
  process.exit(1);
}

run('npx', ['web-test-runner']);
run('npx', ['vitest', 'run']);
