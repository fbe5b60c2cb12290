import { existsSync } from 'node:fs';
import { copyFile, mkdir } from 'node:fs/promises';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { forShell } from '../common/shell.ts';
import { packageRoot } from '../http/package-root.ts';

const FILES = ['public/index.html', 'channels.ts'];

export async function init(args: string[]): Promise<void> {
  const [folder = '.', extra] = parseArgs({ args, allowPositionals: true }).positionals;
  if (extra !== undefined) throw new Error('init takes one folder.');
  // An index.html beside the channels file would be served in place of the new page.
  const taken = [...FILES, 'index.html'].map((name) => join(folder, name)).find((file) => existsSync(file));
  if (taken)
    throw new Error(`${taken} exists already, so nothing was written. Name another folder: init my-app`);

  await mkdir(join(folder, 'public'), { recursive: true });
  for (const name of FILES) await copyFile(join(packageRoot, 'starter', name), join(folder, name));
  console.log(`Wrote ${FILES.map((name) => join(folder, name)).join(' and ')}. Start them with:\n`);
  console.log(`  npx live-template serve ${forShell(join(folder, 'channels.ts'))}`);
}
