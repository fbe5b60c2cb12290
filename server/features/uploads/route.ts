import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '../../common/failure.ts';
import type { Logger } from '../../common/log.ts';
import type { UploadStore } from './store.ts';

/** `PUT ticket/index` takes a file, and `DELETE ticket` gives up. The ticket is the permission, so any origin may. */
export async function serveUpload(
  store: UploadStore,
  logger: Logger,
  path: string,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const [ticket = '', index] = path.split('/');
  response
    .setHeader('access-control-allow-origin', '*')
    .setHeader('access-control-allow-methods', 'PUT, DELETE')
    .setHeader('access-control-allow-headers', 'content-type');
  try {
    if (request.method === 'PUT')
      await store.receive(ticket, Number(index), request.iterator({ destroyOnReturn: false }));
    else if (request.method === 'DELETE') await store.withdraw(ticket);
    response.writeHead(/^(PUT|DELETE|OPTIONS)$/.test(request.method!) ? 204 : 405).end();
  } catch (error) {
    if (request.errored) return;
    const isRefusal = error instanceof Refusal;
    if (!isRefusal) logger.error('An upload could not be stored:', error);
    const status = isRefusal ? (error.code === 'busy' ? 503 : 400) : 500;
    response
      .writeHead(status, { 'content-type': 'text/plain' })
      .end(isRefusal ? error.message : "The server's log says why.");
    // A browser reads the answer only when it has sent everything, which it gets a little time for.
    const impatience = setTimeout(() => request.destroy(), 5_000).unref();
    request.on('end', () => clearTimeout(impatience)).resume();
  }
}
