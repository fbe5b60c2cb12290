import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync } from 'node:fs';
import { join, sep } from 'node:path';
import { aptInstall, fail, install, installAndBuild, root, run } from './shell.js';

const BROWSER_RUNNER = 'node_modules/@web/test-runner/dist/bin.js';
const VITEST = 'node_modules/vitest/vitest.mjs';

// `npm test -- PART… [OPTION…]`: a part is a piece of a test file's path, and the options go to vitest.
const args = process.argv.slice(2);
const firstOption = args.findIndex((word) => word.startsWith('-'));
const options = firstOption < 0 ? [] : args.splice(firstOption);
const parts = args.map((part) => part.replaceAll(sep, '/').replace(/^\.\//, ''));

const allFiles = readdirSync(join(root, 'test'), { recursive: true })
  .filter((name) => name.endsWith('.test.js'))
  .map((name) => `test/${name.replaceAll(sep, '/')}`);
const unknown = parts.find((part) => !allFiles.some((file) => file.includes(part)));
if (unknown) fail(`No test file has "${unknown}" in its path. Name a part such as postgres/rooms.`);
const files = allFiles.filter((file) => !parts.length || parts.some((part) => file.includes(part)));
const browserFiles = files.filter((file) => file.startsWith('test/browser/'));
const nodeFiles = files.filter((file) => !browserFiles.includes(file));
if (options.length && !nodeFiles.length)
  fail(`${options[0]} is for vitest, which does not run test/browser.`);

if (parts.length) {
  install();
  run(process.execPath, ['scripts/build.js', '--changed']);
} else {
  installAndBuild();
}

const browsers = await import('./browsers.js');
browsers.ensureChromium();
if (browsers.usesFirefox) browsers.ensureFirefox();
if (browsers.usesWebKit) browsers.ensureWebKit();

// Elsewhere, the tests that need these are skipped by name.
const missing = ['redis-server', 'pgbouncer'].filter((name) => !browsers.onPath(name));
if (process.env.CI && missing.length && !aptInstall(...missing)) {
  fail(`CI needs ${missing.join(' and ')}. Run "sudo apt-get install ${missing.join(' ')}".`);
}

/** Resolves with whether the runner passed, and with its output if that is held back. */
async function start(command, { holdOutput }) {
  const stdio = holdOutput ? ['ignore', 'pipe', 'pipe'] : 'inherit';
  const child = spawn(process.execPath, command, { cwd: root, stdio });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) {
    stream?.setEncoding('utf8').on('data', (text) => (output += text));
  }
  const [code] = await once(child, 'close');
  return { passed: code === 0, output };
}

// The two runners work side by side, so the second one's report waits for the first one's end.
const commands = [];
if (nodeFiles.length) commands.push([VITEST, 'run', ...(parts.length ? nodeFiles : []), ...options]);
if (browserFiles.length) commands.push([BROWSER_RUNNER, ...(parts.length ? browserFiles : [])]);
const results = await Promise.all(
  commands.map((command, index) => start(command, { holdOutput: index > 0 })),
);
for (const { output } of results) process.stdout.write(output);
if (!results.every(({ passed }) => passed)) {
  console.error('Some tests failed. See above.');
  process.exitCode = 1;
}
