import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { tmpdir } from 'node:os';
import { onPath } from '../../scripts/browsers.js';
import { freePort, printed } from './postgres-server.js';

export const hasRedis = Boolean(onPath('redis-server'));

/** A real Redis on loopback, which keeps nothing over a restart. */
export async function startRedis() {
  const port = await freePort();
  let child;
  const kill = () => child.kill('SIGKILL');
  const server = {
    port,
    url: `redis://127.0.0.1:${port}`,
    start() {
      child = spawn(onPath('redis-server'), ['--port', port, '--bind', '127.0.0.1', '--save', ''], {
        cwd: tmpdir(),
      });
      process.on('exit', kill);
      return printed(child, /Ready to accept connections/);
    },
    async stop() {
      process.off('exit', kill);
      if (!child.killed) await Promise.all([once(child, 'exit'), kill()]);
    },
  };
  await server.start();
  return server;
}
