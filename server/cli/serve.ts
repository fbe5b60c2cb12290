import { dirname, join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { dependencies } from '../dependencies.ts';
import { basePathOf, createServer, type LiveServer, type ServerOptions } from '../http/create-server.ts';
import { OpenPages } from '../http/open-pages.ts';
import { redis } from '../redis/index.ts';
import { describeError, loadChannels } from './load-channels.ts';
import { stopOnSignals } from './signals.ts';
import { versionOf, type SiteFolder } from './site-files.ts';
import { Sources } from './sources.ts';
import { prepareToWatch, showingErrors, watchChannels, watchSite } from './watch.ts';

const DATABASE_GRACE_MS = 5_000;

function parsePort(text: string): number {
  if (/^\d{1,5}$/.test(text) && Number(text) < 65_536) return Number(text);
  throw new Error(`"${text}" is not a port. Give --port (or PORT) a number from 0 to 65535.`);
}

function explainListenError(error: Error, port: number, host: string, sources: Sources): string {
  const { code, syscall, message, cause } = error as NodeJS.ErrnoException;
  if (code === 'EADDRINUSE') {
    return `Port ${port} is in use. Stop what is using it, or choose another with --port (or PORT).`;
  }
  if (syscall) return `Cannot listen on ${host}, port ${port} (${message}). Check --host and --port.`;
  return cause ? `options.start failed: ${describeError(cause, sources)}` : message;
}

/** The folders that were asked for, or else the index.html beside the channels file. Then `public/`. */
function staticFolders(asked: ServerOptions['static'], sources: Sources): SiteFolder[] {
  const home = dirname(sources.main);
  const folders: SiteFolder[] = [asked || []]
    .flat()
    .map((folder) => (typeof folder === 'string' ? { root: folder } : folder));
  if (!folders.length) folders.push({ root: home, onlyFile: join(home, 'index.html') });
  folders.push({ root: join(home, 'public'), isPublicFolder: true });
  return folders.map((folder) => ({
    ...folder,
    channelsFile: sources.main,
    isPrivate: (file) =>
      file !== (folder.onlyFile ?? file) || folder.isPrivate?.(file) || sources.includes(file),
  }));
}

async function stop(server: LiveServer): Promise<void> {
  await server.close();
  const closed = Promise.allSettled([...dependencies].map((database) => database.close()));
  await Promise.race([closed, pause(DATABASE_GRACE_MS)]);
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
  const sources = new Sources(positionals[0]!);
  const { channels, options } = await loadChannels(sources, sources.scan());
  const folders = staticFolders(values.static ?? options.static, sources);
  const openPages = values.watch ? new OpenPages(basePathOf(options)) : undefined;
  const ownLogger = options.logger ?? console;
  const logger = openPages ? showingErrors(ownLogger, openPages, sources) : ownLogger;

  const server = createServer({
    ...options,
    channels,
    logger,
    openPages,
    version: options.version ?? versionOf(sources, folders),
    cluster:
      values.redis === undefined ? options.cluster : await redis(values.redis, { logger: options.logger }),
    metrics: values.metrics ?? options.metrics,
    origins: [...(options.origins ?? []), ...values.origin],
    static: folders,
  });
  if (openPages) watchSite(folders, openPages);

  // If the reader of our output has gone, logging that failure would fail again, without end.
  for (const output of [process.stdout, process.stderr]) output.on('error', () => undefined);
  // A promise or a timer that a handler left behind must not take the other visitors down.
  process.on('uncaughtException', (error) => logger.error('Code outside any handler failed:', error));

  const url = await server.listen(port, values.host).catch(async (error: Error) => {
    // `options.start` may have begun work that its clean-up must end.
    await stop(server);
    throw new Error(explainListenError(error, port, values.host, sources), { cause: error });
  });
  stopOnSignals(() => stop(server));
  if (openPages) watchChannels(sources, openPages, (file) => server.reload(file.channels, file.options));
  console.log(`live-template is ready at ${url}/`);
}
