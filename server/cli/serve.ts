import { dirname, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { dependencies } from '../dependencies.ts';
import { createServer, type LiveServer } from '../http/create-server.ts';
import { redis } from '../redis/index.ts';
import { loadChannels } from './load-channels.ts';
import { prepareToWatch, watchChannels } from './watch.ts';

const DATABASE_GRACE_MS = 5_000;

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new Error(`"${text}" is not a port. Give --port (or PORT) a number from 0 to 65535.`);
}

async function listen(server: LiveServer, port: number, host: string): Promise<string> {
  try {
    return await server.listen(port, host);
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw new Error(
      code === 'EADDRINUSE'
        ? `Port ${port} is in use. Stop what is using it, or choose another with --port (or PORT).`
        : `Cannot listen on ${host}, port ${port} (${message}). Check --host and --port.`,
      { cause: error },
    );
  }
}

function stopOnSignals(server: LiveServer): void {
  let stopping = false;
  async function stop(): Promise<void> {
    await server.close();
    const closed = Promise.allSettled([...dependencies].map((database) => database.close()));
    await Promise.race([closed, pause(DATABASE_GRACE_MS)]);
    process.exit(0);
  }
  for (const signal of ['SIGTERM', 'SIGINT'] as const) {
    // A terminal and npm both pass Ctrl+C on, so a second signal must not cut the hooks short.
    process.on(signal, () => {
      if (!stopping) void stop();
      stopping = true;
    });
  }
}

export async function serve(args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({
    args,
    allowPositionals: true,
    options: {
      port: { type: 'string', default: process.env.PORT || '4000' },
      host: { type: 'string', default: '127.0.0.1' },
      static: { type: 'string' },
      origin: { type: 'string', multiple: true, default: [] },
      redis: { type: 'string' },
      metrics: { type: 'boolean' },
      watch: { type: 'boolean' },
    },
  });
  if (positionals.length !== 1)
    throw new Error('serve takes one channels file: live-template serve channels.ts');
  const port = parsePort(values.port);
  if (values.watch) prepareToWatch();
  const { channels, options, sources } = await loadChannels(positionals[0]!);

  const home = dirname([...sources][0]!);
  const root = values.static ?? (typeof options.static === 'string' ? options.static : undefined);
  const server = createServer({
    ...options,
    channels,
    cluster:
      values.redis === undefined ? options.cluster : await redis(values.redis, { logger: options.logger }),
    metrics: values.metrics ?? options.metrics,
    origins: [...(options.origins ?? []), ...values.origin],
    static: root
      ? { root, isPrivate: (file) => sources.has(file) }
      : { root: home, isPrivate: (file) => file !== join(home, 'index.html') },
  });

  // A promise or a timer that a handler left behind must not take the other visitors down.
  const logger = options.logger ?? console;
  process.on('uncaughtException', (error) => logger.error('Code outside any handler failed:', error));

  const url = await listen(server, port, values.host);
  stopOnSignals(server);
  if (values.watch)
    watchChannels(positionals[0]!, sources, (file) => server.reload(file.channels, file.options));
  console.log(`live-template is ready at ${url}/`);
}
