import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { rmSync, statSync } from 'node:fs';
import { connect, createServer, type Server } from 'node:net';
import { join } from 'node:path';

/** A name that the system frees when its holder dies, where there is such a thing. */
function addressFor(folder: string): string {
  const { dev, ino } = statSync(folder, { bigint: true });
  const name = `live-template-${createHash('sha256').update(`${dev} ${ino}`).digest('hex').slice(0, 24)}`;
  if (process.platform === 'linux') return `\0${name}`;
  return process.platform === 'win32' ? `\\\\.\\pipe\\${name}` : join('/tmp', name);
}

async function listenOn(address: string): Promise<Server | undefined> {
  const server = createServer((socket) => socket.destroy()).unref();
  try {
    await once(server.listen(address), 'listening');
    return server;
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === 'EADDRINUSE') return undefined;
    throw error;
  }
}

async function isAbandoned(address: string): Promise<boolean> {
  const socket = connect(address);
  const refused = await once(socket, 'connect').then(
    () => false,
    () => true,
  );
  socket.destroy();
  return refused;
}

/**
 * PGlite does not lock its folder, and two processes in one lose rows. The lock is a listening socket, so a
 * killed process leaves none. Returns the function that unlocks.
 */
export async function lockFolder(folder: string): Promise<() => void> {
  const address = addressFor(folder);
  let server = await listenOn(address);
  if (!server && address.startsWith('/') && (await isAbandoned(address))) {
    rmSync(address, { force: true });
    server = await listenOn(address);
  }
  if (!server) {
    throw new Error(
      `The database in ${folder} is already open, and PGlite allows one process. Stop the other, or give both the URL of a Postgres server.`,
    );
  }
  return () => void server.close();
}
