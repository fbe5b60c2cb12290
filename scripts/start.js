import { installAndBuild, root } from './shell.js';

installAndBuild();
process.chdir(root);
process.argv.splice(2, 0, 'serve', 'examples/channels.ts', '--static', '.');
await import('../dist/lib/server/cli/main.js');
