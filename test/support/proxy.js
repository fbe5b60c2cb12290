import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A loopback TCP proxy that misbehaves on request. Connections go to `ports` in turn.
 * - `delay`: ms by which the server's bytes are late.
 * - `swallow(direction)`: the open connections lose their bytes, and never learn of a close.
 * - `refusing`: new connections are dropped. `blockUpgrades`: WebSockets are.
 */
export async function startProxy(...ports) {
  const links = new Set();
  const proxy = {
    ports,
    delay: 0,
    refusing: false,
    blockUpgrades: false,
    attempts: 0,
    links,
    cut: (chosen = links) => [...chosen].forEach((link) => link.destroy()),
    swallow: (direction = 'both', chosen = links) => chosen.forEach((link) => (link.swallowing = direction)),
    close() {
      proxy.cut();
      server.close();
    },
  };

  const server = createServer({ noDelay: true }, (client) => {
    const port = proxy.ports[proxy.attempts++ % proxy.ports.length];
    if (proxy.refusing) return client.destroy();
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true });
    const link = { destroy: () => (links.delete(link), client.destroy(), upstream.destroy()) };
    links.add(link);
    let late = Promise.resolve();
    const inOrder = (action) => {
      const due = proxy.delay && new Promise((resolve) => setTimeout(resolve, proxy.delay));
      late = late.then(() => due).then(action);
    };
    client.on('data', (bytes) => {
      link.isWebSocket ||= /^upgrade: websocket/im.test(bytes.toString('latin1', 0, 2000));
      if (link.isWebSocket && proxy.blockUpgrades) link.destroy();
      else if (link.swallowing !== 'both' && link.swallowing !== 'up') upstream.write(bytes);
    });
    upstream.on('data', (bytes) => {
      if (link.swallowing !== 'both' && link.swallowing !== 'down') inOrder(() => client.write(bytes));
    });
    client.on('close', () => link.swallowing === 'both' || (links.delete(link), upstream.end()));
    upstream.on('close', () => link.swallowing === 'both' || inOrder(() => client.end()));
    for (const socket of [client, upstream]) socket.on('error', () => {});
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  proxy.port = server.address().port;
  proxy.origin = `http://127.0.0.1:${proxy.port}`;
  proxy.url = `${proxy.origin}/live_state`;
  return proxy;
}

export const portOf = (url) => Number(new URL(url).port);
