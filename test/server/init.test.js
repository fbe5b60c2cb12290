import { execFile, spawn } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect, it, onTestFinished } from 'vitest';
import { root } from '../../scripts/shell.js';
import { CLI, cli, folderWith } from '../support/process.js';

const DEV = '"dev": "live-template serve channels.ts --watch"';
const START = '"start": "live-template serve channels.ts"';
const CHECK = '"check": "live-template check channels.ts"';

async function init(files) {
  const cwd = folderWith(files);
  const read = (name) => readFileSync(join(cwd, name), 'utf8');
  return { cwd, read, ...(await cli(['init'], { cwd }).exited) };
}

it("makes npm's default package a project that runs and type-checks", async () => {
  const { cwd, output } = await init({
    'package.json': '{ "name": "app", "type": "commonjs", "scripts": { "test": "exit 1" } }',
  });
  expect(output).toMatch(/npm run dev.*npm install --save-dev typescript parse5\n {2}npm run check/s);
  mkdirSync(join(cwd, 'node_modules/.bin'), { recursive: true });
  symlinkSync(root, join(cwd, 'node_modules/live-template-kit'));
  symlinkSync(CLI, join(cwd, 'node_modules/.bin/live-template'));

  const dev = spawn('npm', ['run', 'dev'], { cwd, detached: true, env: { ...process.env, PORT: '0' } });
  onTestFinished(() => process.kill(-dev.pid, 'SIGKILL'));
  const url = await new Promise((resolve) =>
    dev.stdout.on('data', (text) => /ready at/.test(text) && resolve(/http\S+/.exec(text)[0])),
  );
  expect(await (await fetch(url)).text()).toMatch(/watch\.js.*<live-template/s);
  const tsc = join(root, 'node_modules/typescript/bin/tsc');
  const { stdout } = await promisify(execFile)(process.execPath, [tsc, '--listFiles'], { cwd });
  expect(stdout).toContain('/channels.ts');
});

it.each([
  [
    'none',
    undefined,
    `{\n  "private": true,\n  "type": "module",\n  "scripts": {\n    ${DEV},\n    ${START},\n    ${CHECK}\n  }\n}\n`,
  ],
  [
    'tabs, CRLF, a byte-order mark and a script of the same name',
    '\uFEFF{\r\n\t"files": ["a", "\\u00e9"],\r\n\t"scripts": {\r\n\t\t"dev": "vite"\r\n\t},\r\n\t"2": 1.0\r\n}',
    `\uFEFF{\r\n\t"files": ["a", "\\u00e9"],\r\n\t"scripts": {\r\n\t\t"dev": "vite",\r\n\t\t${START},\r\n\t\t${CHECK}\r\n\t},\r\n\t"2": 1.0\r\n}`,
  ],
  ['one line', '{"scripts":{}}', `{"scripts":{${DEV},${START},${CHECK}}}`],
])('adds the missing scripts to a package.json, and keeps the rest: %s', async (_, before, after) => {
  const { read } = await init(before && { 'package.json': before });
  expect(read('package.json')).toBe(after);
});

it("keeps a user's tsconfig.json, and names the command when the script is theirs", async () => {
  const { read, output } = await init({
    'tsconfig.json': '{}',
    'package.json': '{ "scripts": { "dev": "vite" } }',
  });
  expect(read('tsconfig.json')).toBe('{}');
  expect(output).toContain('npx live-template serve channels.ts --watch');
});

it.each([
  ['{ "name": "app", }', /JSON/],
  ['{ "scripts": [] }', /"scripts" must be an object/],
  [Buffer.from('\uFEFF{}', 'utf16le'), /Save it as UTF-8/],
])('writes nothing if package.json is broken (%#)', async (content, cause) => {
  const { cwd, code, output } = await init({ 'package.json': content });
  expect([code, existsSync(join(cwd, 'public'))]).toEqual([1, false]);
  expect(output).toMatch(/Mend package\.json/);
  expect(output).toMatch(cause);
});
