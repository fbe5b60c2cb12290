import { once } from 'node:events';
import { WebSocketServer } from 'ws';

/**
 * Lets a browser test play the server over real sockets. The test opens /NAME/control, and then hears and
 * answers every socket that opens on /NAME/websocket.
 */
export async function startRelay() {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  const controls = new Map();
  const sockets = new Map();
  let lastId = 0;
  server.on('connection', (socket, request) => {
    const [, name, role] = request.url.split(/[/?]/);
    socket.on('error', () => {});
    if (role === 'control') {
      controls.set(name, socket);
      socket.on('message', (data) => {
        const { id, frame } = JSON.parse(data);
        if (frame) sockets.get(id)?.send(JSON.stringify(frame));
        else sockets.get(id)?.terminate();
      });
      return;
    }
    const id = ++lastId;
    const tell = (message) => controls.get(name)?.send(JSON.stringify({ id, ...message }));
    sockets.set(id, socket);
    tell({ opened: true });
    socket.on('message', (data) => tell({ frame: JSON.parse(data) }));
    socket.on('close', () => tell({ closed: sockets.delete(id) }));
  });
  await once(server, 'listening');
  return {
    url: `ws://127.0.0.1:${server.address().port}`,
    close() {
      for (const socket of server.clients) socket.terminate();
      server.close();
    },
  };
}
