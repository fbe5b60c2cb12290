import { once } from 'node:events';
import {
  createServer as createHttpServer,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import { OFFER } from '../../src/protocol/wire.ts';
import type { Channels, RoomContext, Unchecked } from '../channel.ts';
import { warnOfSplitRooms, type Cluster } from '../cluster.ts';
import type { HubOptions } from '../core/hub.ts';
import { createHub } from '../create-hub.ts';
import { prerender, type PageRequest, type RenderedPage } from '../prerender/index.ts';
import { reloadChannels } from '../reload.ts';
import { serveUpload } from '../uploads/route.ts';
import { isBundle, serveBundle } from './bundles.ts';
import { serveHealth } from './health.ts';
import { LongPolling } from './long-poll.ts';
import { Metrics } from './metrics.ts';
import { originCheck } from './origins.ts';
import { StaticFiles, type StaticOptions } from './static-files.ts';
import { WebSockets } from './websocket.ts';

export interface ServerOptions extends HubOptions {
  /** Pages on these origins may connect, besides the server's own. `*` allows all. */
  origins?: string[];
  /** A folder of pages to serve. */
  static?: string | StaticOptions;
  /** Where the socket is. The default is `/live_state`. */
  path?: string;
  /** Joins this server to others: `await redis(url)`. */
  cluster?: Cluster;
  /** Serves Prometheus metrics, to anyone who can reach the server, at `/live_state/metrics`. */
  metrics?: boolean;
}

export interface LiveServer {
  /** Listens by itself, and resolves with its URL. Port 0 picks a free port. */
  listen(port?: number, host?: string): Promise<string>;
  /** Takes its own routes on an existing server, and leaves the rest to that server's listeners. */
  attach(server: Server): LiveServer;
  /** Changes a room's `shared` state, in turn with its events. */
  update(topic: string, change: (context: RoomContext<Unchecked>) => unknown): Promise<void>;
  /** Runs `messages[message]` wherever `topic` is joined or subscribed to. */
  broadcast(topic: string, message: string, payload?: unknown): void;
  /** Fills a page's `<live-template prerender>` elements with this request's first state. It never fails. */
  prerender(html: string, request: PageRequest): Promise<RenderedPage>;
  /** @internal For `serve --watch`. */
  reload(channels: Channels): Promise<void>;
  /** Finishes running handlers, sends clients on, and runs the hooks. An attached server stays open. */
  close(): Promise<void>;
}

const CLOSE_GRACE_MS = 1_000;

function parseUrl({ url = '' }: IncomingMessage): URL | undefined {
  const absolute = `http://server${url}`;
  return url.startsWith('/') && URL.canParse(absolute) ? new URL(absolute) : undefined;
}

function notFound(_request: IncomingMessage, response: ServerResponse): void {
  response.writeHead(404, { 'content-type': 'text/plain' }).end('Not found\n');
}

function refuseUpgrade(stream: Duplex, status: string): void {
  stream.on('error', () => stream.destroy());
  stream.end(`HTTP/1.1 ${status}\r\nConnection: close\r\nContent-Length: 0\r\n\r\n`, () => stream.destroy());
}

export function createServer(options: ServerOptions): LiveServer {
  const { cluster } = options;
  if (cluster && !cluster.relay)
    throw new TypeError('Await it: createServer({ cluster: await redis(url) }).');
  const meter = options.metrics ? new Metrics() : undefined;
  const { hub, uploads } = createHub(options, { meter, relay: cluster?.relay }, cluster?.presence);
  cluster?.onBroadcast((...broadcast) => hub.bus.deliver(...broadcast));
  if (cluster) warnOfSplitRooms(options.channels, (message) => hub.logger.warn(message));
  const base = (options.path ?? '/live_state').replace(/\/$/, '');
  const isAllowed = originCheck(options.origins ?? [], (message) => {
    meter?.refused('connection', 'origin');
    hub.warnOnce(message);
  });
  const pages =
    options.static &&
    new StaticFiles(typeof options.static === 'string' ? { root: options.static } : options.static, hub);
  const longPolling = new LongPolling(hub);
  const webSockets = new WebSockets(hub);
  const detachers: (() => unknown)[] = [];
  let closed: Promise<void> | undefined;

  function route(request: IncomingMessage, response: ServerResponse, next: () => void): void {
    const url = parseUrl(request);
    if (url?.pathname === `${base}/longpoll`) {
      if (!isAllowed(request)) return longPolling.refuse(response);
      if (request.headers.origin) response.setHeader('access-control-allow-origin', request.headers.origin);
      longPolling.handle(request, response, url.searchParams.get('token'), url.searchParams.has(OFFER));
    } else if (url?.pathname.startsWith(`${base}/upload/`)) {
      void serveUpload(uploads, hub.logger, url.pathname.slice(`${base}/upload/`.length), request, response);
    } else if (!url || (request.method !== 'GET' && request.method !== 'HEAD')) next();
    else if (url.pathname === `${base}/health`) serveHealth(hub, response);
    else if (meter && url.pathname === `${base}/metrics`) meter.serve(hub, response);
    else if (isBundle(url.pathname)) serveBundle(request, response, next);
    else if (pages) {
      pages.serve(request, response, url, next).catch((error: unknown) => {
        hub.logger.error('Serving a file failed:', error);
        response.destroy();
      });
    } else next();
  }

  function attach(server: Server): LiveServer {
    // A request must have one answer, so the server's own listeners run only for what we pass on.
    const others = server.listeners('request') as (typeof notFound)[];
    const onRequest = (request: IncomingMessage, response: ServerResponse): void =>
      route(request, response, () => {
        const addedLater = server.listenerCount('request') > 1;
        for (const listener of others.length || addedLater ? others : [notFound])
          listener.call(server, request, response);
      });
    const onUpgrade = (request: IncomingMessage, stream: Duplex, head: Buffer): void => {
      const url = parseUrl(request);
      if (url?.pathname !== `${base}/websocket` && url?.pathname !== base) {
        if (server.listenerCount('upgrade') === 1) refuseUpgrade(stream, '404 Not Found');
      } else if (hub.stopping) refuseUpgrade(stream, '503 Service Unavailable');
      else if (!isAllowed(request)) refuseUpgrade(stream, '403 Forbidden');
      else webSockets.upgrade(request, stream, head, url.searchParams.has(OFFER));
    };
    server.removeAllListeners('request').on('request', onRequest).on('upgrade', onUpgrade);
    detachers.push(() => {
      server.off('request', onRequest).off('upgrade', onUpgrade);
      for (const listener of others) server.on('request', listener);
    });
    return live;
  }

  async function listen(port = 4000, host = '127.0.0.1'): Promise<string> {
    // Node's limit on a whole request would end a long upload, so idle time is limited instead.
    const server = createHttpServer({ requestTimeout: 0, headersTimeout: 60_000 }, notFound).setTimeout(
      120_000,
    );
    attach(server);
    await once(server.listen(port, host), 'listening');
    detachers.push(async () => {
      const impatience = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(impatience);
    });
    return `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  }

  async function close(): Promise<void> {
    await hub.stop();
    webSockets.close();
    await Promise.all([uploads.close(), cluster?.close(), ...detachers.map((detach) => detach())]);
  }

  const live: LiveServer = {
    listen,
    attach,
    update: (topic, change) => hub.update(topic, change),
    broadcast: (topic, message, payload) => hub.broadcast(topic, message, payload),
    prerender: (html, request) => prerender(hub, html, request),
    reload: (channels) => reloadChannels(hub, channels),
    close: () => (closed ??= close()),
  };
  return live;
}
