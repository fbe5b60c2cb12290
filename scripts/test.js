import { installAndBuild, run } from './shell.js';

installAndBuild();
const { ensureChromium, ensureFirefox } = await import('./browsers.js');
ensureChromium();
if (process.env.CI || process.env.FIREFOX) ensureFirefox();

run('npx', ['web-test-runner']);
run('npx', ['vitest', 'run']);
