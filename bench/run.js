import { cpus, totalmem } from 'node:os';
import { join } from 'node:path';
import { install, installAndBuild, root } from '../scripts/shell.js';

const PARTS = {
  browser: './browser/index.js',
  server: './server/index.js',
  live: './postgres/live.js',
  rooms: './postgres/rooms.js',
  listeners: './postgres/listeners.js',
  soak: './server/soak.js',
};

const named = process.argv.slice(2);
const unknown = named.find((name) => !Object.hasOwn(PARTS, name));
if (unknown) {
  console.error(`There is no benchmark "${unknown}". Choose from: ${Object.keys(PARTS).join(', ')}.`);
  process.exit(1);
}

installAndBuild();
install(join(root, 'bench'));
console.log(
  `${cpus().length} × ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GB, Node ${process.version}`,
);
// The soak takes ten minutes, so it runs only when named.
for (const name of named.length ? named : Object.keys(PARTS).filter((part) => part !== 'soak'))
  await import(PARTS[name]);
process.exit(0);
