import { once } from 'node:events';
import { WebSocket, WebSocketServer } from 'ws';

export async function serve(rows) {
  const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
  server.on('connection', (socket) => {
    socket.changes = 0;
    socket.send(JSON.stringify(rows));
    socket.on('message', (data) => {
      const { index, label } = JSON.parse(data);
      rows[index].label = label;
      socket.changes++;
      for (const client of server.clients) client.send(data, { binary: false });
    });
  });
  await once(server, 'listening');
  return `ws://127.0.0.1:${server.address().port}`;
}

export async function connect(url, onChange) {
  const socket = new WebSocket(url);
  const rows = JSON.parse((await once(socket, 'message'))[0]);
  socket.on('message', (data) => {
    const { index, label } = JSON.parse(data);
    rows[index].label = label;
    onChange();
  });
  return { label: (index) => rows[index].label, change: (change) => socket.send(JSON.stringify(change)) };
}
