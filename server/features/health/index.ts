import type { IncomingMessage } from 'node:http';
import type { Host, Plugin } from '../../core/plugin.ts';
import { dependencies, type Dependency } from '../../dependencies.ts';

export const isRead = ({ method }: IncomingMessage): boolean => method === 'GET' || method === 'HEAD';

export const unreachableOf = (cluster: Dependency | undefined): string[] =>
  [...dependencies, ...(cluster ? [cluster] : [])]
    .filter(({ reachable }) => !reachable)
    .map(({ name }) => name);

/** Tells a load balancer, at `/health`, whether to send visitors here. */
export const health = (host: Host, cluster: Dependency | undefined): Plugin => ({
  serve(path, request, response) {
    if (path !== '/health' || !isRead(request)) return false;
    const unreachable = unreachableOf(cluster);
    const status = host.stopping ? 'stopping' : unreachable.length ? 'unavailable' : 'ok';
    response.writeHead(status === 'ok' ? 200 : 503, {
      'content-type': 'application/json',
      'cache-control': 'no-store',
    });
    response.end(JSON.stringify({ status, ...host.counts(), ...(unreachable.length && { unreachable }) }));
    return true;
  },
});
