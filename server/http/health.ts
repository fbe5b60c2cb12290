import type { ServerResponse } from 'node:http';
import type { Hub } from '../core/hub.ts';
import { dependencies } from '../dependencies.ts';

export function countsOf(hub: Hub): Record<'connections' | 'visitors' | 'waiting' | 'rooms', number> {
  let visitors = 0;
  for (const room of hub.rooms.values()) visitors += room.visitors.size;
  return {
    connections: hub.connections.size,
    visitors,
    waiting: hub.sessions.waiting,
    rooms: hub.rooms.size,
  };
}

export function unreachableFrom({ parts: { relay } }: Hub): string[] {
  return [...dependencies, ...(relay ? [relay] : [])]
    .filter(({ reachable }) => !reachable)
    .map(({ name }) => name);
}

export function serveHealth(hub: Hub, response: ServerResponse): void {
  const unreachable = unreachableFrom(hub);
  const status = hub.stopping ? 'stopping' : unreachable.length ? 'unavailable' : 'ok';
  response.writeHead(status === 'ok' ? 200 : 503, {
    'content-type': 'application/json',
    'cache-control': 'no-store',
  });
  response.end(JSON.stringify({ status, ...countsOf(hub), ...(unreachable.length && { unreachable }) }));
}
