import { spawn } from 'node:child_process';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { onTestFinished } from 'vitest';
import { root } from '../../scripts/shell.js';

export const CLI = join(root, 'dist/lib/server/cli/main.js');

/** A folder with these files, removed when the test ends. */
export function folderWith(files = {}, cleanUp = onTestFinished) {
  const folder = mkdtempSync(join(tmpdir(), 'live-template-'));
  cleanUp(() => rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return folder;
}

/** Runs the CLI. `ready` gives the URL that it prints, and `exited` its code and output. */
export function cli(
  args,
  { cwd = root, env, main = CLI, runtime = [process.execPath], cleanUp = onTestFinished } = {},
) {
  const [program, ...flags] = runtime;
  const child = spawn(program, [...flags, main, ...args], {
    cwd,
    env: { ...process.env, PORT: '0', ...env },
  });
  let output = '';
  const exited = new Promise((resolve) => child.on('close', (code) => resolve({ code, output })));
  const streams = [child.stdout, child.stderr];
  for (const stream of streams) stream.on('data', (text) => (output += text));
  const printed = (pattern) =>
    new Promise((resolve, reject) => {
      const check = () => pattern.test(output) && resolve(pattern.exec(output));
      for (const stream of streams) stream.on('data', check);
      check();
      exited.then(() => reject(new Error(`The CLI ended: ${output}`)));
    });
  const ready = printed(/ready at (\S+)\//).then(([, origin]) => origin);
  ready.catch(() => {});
  cleanUp(() => (child.kill('SIGKILL'), exited));
  return { child, ready, exited, printed };
}
