import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { root } from '../../scripts/shell.js';
import { folderWith } from '../support/process.js';

/** A project that has the kit installed, and finds the rest in the kit's own folder. */
export function projectWith(files) {
  const folder = folderWith(
    Object.fromEntries(
      Object.entries({ 'package.json': '{ "type": "module" }', ...files }).map(([name, text]) => [
        `app/${name}`,
        text,
      ]),
    ),
  );
  symlinkSync(join(root, 'node_modules'), join(folder, 'node_modules'), 'junction');
  mkdirSync(join(folder, 'app/node_modules'));
  symlinkSync(root, join(folder, 'app/node_modules/live-template-kit'), 'junction');
  return join(folder, 'app');
}
