import { once } from 'node:events';
import {
  createServer as createHttpServer,
  type IncomingMessage,
  type Server,
  type ServerResponse,
} from 'node:http';
import type { AddressInfo } from 'node:net';
import type { Duplex } from 'node:stream';
import type { Channels, RoomContext, Unchecked } from '../channel.ts';
import { Hub, type HubOptions } from '../core/hub.ts';
import { pluginsFor, type FeatureOptions } from '../features/index.ts';
import {
  prerender,
  prerenderIfAsked,
  type PageRequest,
  type RenderedPage,
} from '../features/prerender/index.ts';
import { reloadChannels } from '../reload.ts';
import { isBundle, serveBundle } from './bundles.ts';
import { Compressor } from './compressor.ts';
import { serveFetch } from './fetch.ts';
import { readHandshake, type Connect } from './handshake.ts';
import { LongPolling } from './long-poll.ts';
import type { OpenPages } from './open-pages.ts';
import { originCheck } from './origins.ts';
import { StartHook } from './start-hook.ts';
import { StaticFiles, type StaticOptions } from './static-files.ts';
import { WebSockets } from './websocket.ts';

export interface ServerOptions extends HubOptions, FeatureOptions {
  /** Pages on these origins may connect, besides the server's own. `*` allows all. */
  origins?: string[];
  /** A folder of pages to serve, or several, of which the first that has a file serves it. */
  static?: string | StaticOptions | (string | StaticOptions)[];
  /** Answers the HTTP requests that are not the kit's own. Returning nothing passes a request on. */
  fetch?: (request: Request, live: LiveServer) => Response | null | void | Promise<Response | null | void>;
  /** Runs once, before the server listens or when it is attached. A function that it returns runs at `close`. */
  start?: (live: LiveServer) => unknown;
  /** Where the socket is. The default is `/live_state`. */
  path?: string;
  /** @internal For `serve --watch`. */
  openPages?: OpenPages;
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
  /** Ends the visitors of this identity on every server. Their pages join again, with today's cookies. */
  disconnect(identity: string | number): void;
  /** Fills a page's `<live-template prerender>` elements with this request's first state. It never fails. */
  prerender(html: string, request: PageRequest): Promise<RenderedPage>;
  /** @internal For `serve --watch`. */
  reload(channels: Channels, options?: Partial<ServerOptions>): Promise<void>;
  /** Finishes running handlers, sends clients on, and runs the hooks. An attached server stays open. */
  close(): Promise<void>;
}

/** How long the HTTP requests that are under way at a stop get to finish. */
const CLOSE_GRACE_MS = 1_000;
const HEADERS_TIMEOUT_MS = 60_000;
const IDLE_TIMEOUT_MS = 120_000;

function checkCallbacks(options: Partial<ServerOptions>): void {
  for (const name of ['fetch', 'start'] as const) {
    if (options[name] !== undefined && typeof options[name] !== 'function') {
      throw new TypeError(`options.${name} must be a function.`);
    }
  }
}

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

export const basePathOf = ({ path = '/live_state' }: Partial<ServerOptions>): string =>
  path.replace(/\/$/, '');

export function createServer(options: ServerOptions): LiveServer {
  checkCallbacks(options);
  const hub = new Hub(options, (host) => pluginsFor(host, options));
  const { log, limits } = hub;
  const { openPages } = options;
  const base = basePathOf(options);
  const isAllowed = originCheck(options.origins ?? [], (message) => {
    for (const observer of hub.observers) observer.onRefusal?.('connection', 'origin');
    log.warnOnce('origin', message);
  });
  const staticFiles = new StaticFiles([options.static || []].flat(), {
    logger: log,
    warn: (message) => log.warnOnce('page', message),
    prerender: (html, request) => prerender(hub, html, request),
    openPages,
  });
  const connect: Connect = (transport, headers, offer) => hub.connect(transport, headers, offer);
  const compressor = new Compressor();
  const longPolling = new LongPolling(connect, compressor, limits, () => hub.stopping);
  const webSockets = new WebSockets(connect, compressor, limits);
  const startHook = new StartHook(() => options.start?.(live), log, limits.handlerMs);
  const detachers: (() => unknown)[] = [];
  let fetchHandler = options.fetch;
  let closed: Promise<void> | undefined;

  function servedByPlugin(path: string, request: IncomingMessage, response: ServerResponse): boolean {
    if (!path.startsWith(`${base}/`)) return false;
    if (openPages?.serveScript(path, request, response)) return true;
    return hub.plugins.some((plugin) => plugin.serve?.(path.slice(base.length), request, response));
  }

  async function askApp(request: Request): Promise<Response | null | void> {
    const response = await fetchHandler?.(request, live);
    return openPages && response instanceof Response ? openPages.addScriptTo(request, response) : response;
  }

  function route(request: IncomingMessage, response: ServerResponse, next: () => void): void {
    const url = parseUrl(request);
    if (!url) return next();
    const isRead = request.method === 'GET' || request.method === 'HEAD';
    const toFiles = (): void => staticFiles.serve(request, response, url, next);
    const toApp = (): void => {
      if (fetchHandler) serveFetch(askApp, log, request, response, toFiles);
      else toFiles();
    };

    if (url.pathname === `${base}/longpoll`) {
      const handshake = readHandshake(url);
      if (!isAllowed(request)) return longPolling.refuse(response);
      if (request.headers.origin) response.setHeader('access-control-allow-origin', request.headers.origin);
      if (handshake.isKnownVersion) longPolling.handle(request, response, handshake);
      else longPolling.refuse(response);
    } else if (isRead && isBundle(url.pathname)) serveBundle(request, response, toApp);
    else if (!servedByPlugin(url.pathname, request, response)) toApp();
  }

  function takeRoutes(server: Server): void {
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
      if (openPages && url?.pathname === openPages.socketPath) {
        if (isAllowed(request)) openPages.upgrade(request, stream, head);
        else refuseUpgrade(stream, '403 Forbidden');
        return;
      }
      if (url?.pathname !== `${base}/websocket` && url?.pathname !== base) {
        if (server.listenerCount('upgrade') === 1) refuseUpgrade(stream, '404 Not Found');
        return;
      }
      const handshake = readHandshake(url);
      if (hub.stopping) refuseUpgrade(stream, '503 Service Unavailable');
      else if (!isAllowed(request) || !handshake.isKnownVersion) refuseUpgrade(stream, '403 Forbidden');
      else webSockets.upgrade(request, stream, head, handshake);
    };
    server.removeAllListeners('request').on('request', onRequest).on('upgrade', onUpgrade);
    detachers.push(() => {
      server.off('request', onRequest).off('upgrade', onUpgrade);
      for (const listener of others) server.on('request', listener);
    });
  }

  function attach(server: Server): LiveServer {
    takeRoutes(server);
    startHook.startInBackground();
    return live;
  }

  async function listen(port = 4000, host = '127.0.0.1'): Promise<string> {
    await startHook.start();
    if (closed) throw new Error('The server was closed, so it cannot listen. Create a new one.');
    // Node's limit on a whole request would end a long upload, so idle time is limited instead.
    const server = createHttpServer({ requestTimeout: 0, headersTimeout: HEADERS_TIMEOUT_MS }, notFound);
    takeRoutes(server);
    // For requests only: the server's own timeout would leave a timer on every WebSocket.
    server.on('request', ({ socket }: IncomingMessage) => socket.setTimeout(IDLE_TIMEOUT_MS));
    await once(server.listen(port, host), 'listening');
    detachers.push(async () => {
      const deadline = setTimeout(() => server.closeAllConnections(), CLOSE_GRACE_MS);
      await new Promise((resolve) => server.close(resolve));
      clearTimeout(deadline);
    });
    return `http://${host.includes(':') ? `[${host}]` : host}:${(server.address() as AddressInfo).port}`;
  }

  async function reload(channels: Channels, changed: Partial<ServerOptions> = options): Promise<void> {
    checkCallbacks(changed);
    await reloadChannels(hub, channels, changed.use);
    fetchHandler = changed.fetch;
    await startHook.replace(() => changed.start?.(live));
  }

  async function close(): Promise<void> {
    // The app's own jobs stop first, while they can still update rooms.
    await startHook.close();
    await hub.stop();
    webSockets.close();
    openPages?.close();
    // The routes must stay until long-poll clients have fetched their last frames.
    await longPolling.close();
    await Promise.all(detachers.map((detach) => detach()));
  }

  const live: LiveServer = {
    listen,
    attach,
    update: (topic, change) => hub.update(topic, change),
    broadcast: (topic, message, payload) => hub.broadcast(topic, message, payload),
    disconnect: (identity) => hub.disconnect(identity),
    prerender: (html, request) => prerenderIfAsked(hub, html, request),
    reload,
    close: () => (closed ??= close()),
  };
  return live;
}
