import { existsSync, readFileSync } from 'node:fs';
import { copyFile, mkdir, writeFile } from 'node:fs/promises';
import { createRequire } from 'node:module';
import { join, resolve } from 'node:path';
import { parseArgs } from 'node:util';
import { forShell } from '../common/shell.ts';
import { packageRoot } from '../http/package-root.ts';
import { scriptsIn, withScripts, type Scripts } from './package-scripts.ts';

const APP_FILES = ['public/index.html', 'channels.ts'];
const NEW_PACKAGE = '{\n  "private": true,\n  "type": "module"\n}\n';
const SCRIPTS: Scripts = {
  dev: 'live-template serve channels.ts --watch',
  start: 'live-template serve channels.ts',
  check: 'live-template check channels.ts',
};

/** The folder's package.json with the scripts that it lacks, and their names. */
function planPackage(folder: string): { text: string; added: string[] } {
  const path = join(folder, 'package.json');
  const file = existsSync(path) ? readFileSync(path) : Buffer.from(NEW_PACKAGE);
  try {
    const taken = Object.keys(scriptsIn(file));
    // npm runs this file for a package without `start`.
    if (existsSync(join(folder, 'server.js'))) taken.push('start');
    const missing = Object.entries(SCRIPTS).filter(([name]) => !taken.includes(name));
    const text = withScripts(file.toString(), Object.fromEntries(missing));
    return { text, added: missing.map(([name]) => name) };
  } catch (cause) {
    throw new Error(`Mend ${path} first. Nothing was written. ${(cause as Error).message}`, { cause });
  }
}

function hasKit(folder: string): boolean {
  const places = createRequire(resolve(folder, 'package.json')).resolve.paths('live-template-kit') ?? [];
  return places.some((place) => existsSync(join(place, 'live-template-kit')));
}

function nextSteps(folder: string, added: string[]): string {
  const command = (name: string): string =>
    added.includes(name) ? `npm run ${name}` : `npx ${SCRIPTS[name]}`;
  return [
    'Start it, and see each change as you save it:\n',
    ...(resolve(folder) === process.cwd() ? [] : [`  cd ${forShell(folder)}`]),
    ...(hasKit(folder) ? [] : ['  npm install KIT   # the tarball or git URL of live-template-kit']),
    `  ${command('dev')}`,
    '\nCheck the pages against the channels, which needs typescript and parse5:\n',
    '  npm install --save-dev typescript parse5',
    `  ${command('check')}`,
    '\nOr only serve it, from here:\n',
    `  npx live-template serve ${forShell(join(folder, 'channels.ts'))}`,
  ].join('\n');
}

export async function init(args: string[]): Promise<void> {
  const [folder = '.', extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (extra !== undefined) throw new Error('init takes one folder.');
  // An index.html beside the channels file would be served in place of the new page.
  const taken = [...APP_FILES, 'index.html']
    .map((name) => join(folder, name))
    .find((file) => existsSync(file));
  if (taken)
    throw new Error(`${taken} exists already, so nothing was written. Name another folder: init my-app`);
  const { text, added } = planPackage(folder);

  const files = existsSync(join(folder, 'tsconfig.json')) ? APP_FILES : [...APP_FILES, 'tsconfig.json'];
  await mkdir(join(folder, 'public'), { recursive: true });
  for (const name of files) await copyFile(join(packageRoot, 'starter', name), join(folder, name));
  console.log(`Wrote ${files.map((name) => join(folder, name)).join(', ')}.`);
  if (added.length) {
    await writeFile(join(folder, 'package.json'), text);
    console.log(`Added scripts to ${join(folder, 'package.json')}: ${added.join(', ')}.`);
  }
  console.log(`\n${nextSteps(folder, added)}`);
}
