import { EventEmitter, once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { LiveState } from 'live-template-kit/client';
import { createServer } from 'live-template-kit/server';

/** A real server on a free port, stopped when the test ends. `log` holds what it logged. */
export async function start(channels, options = {}) {
  const log = [];
  const logger = {
    warn: (line) => log.push(line),
    error: (line, cause = '') => log.push(`${line} ${cause}`),
  };
  const server = createServer({ channels, logger, ...options });
  const origin = await server.listen(options.port ?? 0);
  onTestFinished(() => server.close());
  const url = `${origin}/live_state`;
  const health = async () => (await fetch(`${url}/health`)).json();
  return { server, origin, url, log, health };
}

/** A client that sends and reads bare frames. */
export async function rawClient(url, { offer = false, ...options } = {}) {
  const socket = new WebSocket(
    `${url}/websocket?vsn=2.0.0${offer ? `&live_template=${Number(offer)}` : ''}`,
    options,
  );
  onTestFinished(() => socket.terminate());
  const frames = [];
  const arrivals = new EventEmitter();
  socket.on('message', (data) => arrivals.emit('frame', frames.push(JSON.parse(data))));
  const closed = new Promise((resolve) => socket.on('close', resolve));
  await once(socket, 'open');
  socket.on('error', () => {});

  const send = (...frame) => socket.send(JSON.stringify(frame));
  /** The next frame, or the next with this event. */
  async function next(event) {
    for (;;) {
      while (!frames.length) await once(arrivals, 'frame');
      const frame = frames.shift();
      if (!event || frame[3] === event) return frame;
    }
  }
  async function join(topic, params = {}) {
    send('1', '1', topic, 'phx_join', params);
    const { status, response } = (await next('phx_reply'))[4];
    return status === 'ok' ? { ...response, ...(await next('state:change'))[4] } : response;
  }
  return { socket, frames, closed, send, next, join };
}

/** Resolves when `holds` is true of a LiveState. */
export async function when(live, holds) {
  const types = ['livestate-change', 'livestate-status'];
  await new Promise((resolve) => {
    const check = () => {
      if (!holds(live)) return;
      for (const type of types) live.removeEventListener(type, check);
      resolve();
    };
    for (const type of types) live.addEventListener(type, check);
    check();
  });
}

export function connect(url, topic, options = {}) {
  const live = new LiveState({ url, topic, ...options });
  onTestFinished(() => live.disconnect());
  live.connect();
  return live;
}

/** Our own client, once it is live. */
export async function join(url, topic, options) {
  const live = connect(url, topic, options);
  await when(live, ({ status }) => status === 'live' || status === 'error');
  return live;
}

export function deferred() {
  let resolve;
  const promise = new Promise((settle) => (resolve = settle));
  return { promise, resolve };
}

/** A plain HTTP server on loopback until the test ends. Resolves with its URL. */
export async function serveHttp(listener) {
  const server = createHttpServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => (server.close(), server.closeAllConnections()));
  return `http://127.0.0.1:${server.address().port}`;
}
