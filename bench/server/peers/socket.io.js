import { once } from 'node:events';
import { createServer } from 'node:http';
import { Server } from 'socket.io';
import { io } from 'socket.io-client';

export async function serve(rows) {
  const http = createServer();
  const server = new Server(http);
  // Its performance guide advises dropping the request.
  server.engine.on('connection', (raw) => (raw.request = null));
  server.on('connection', (socket) => {
    socket.data.changes = 0;
    socket.join('room');
    socket.emit('rows', rows);
    socket.on('change', (change) => {
      rows[change.index].label = change.label;
      socket.data.changes++;
      server.to('room').emit('change', change);
    });
  });
  await once(http.listen(0, '127.0.0.1'), 'listening');
  return `http://127.0.0.1:${http.address().port}`;
}

export async function connect(url, onChange) {
  const socket = io(url, { transports: ['websocket'], forceNew: true });
  const rows = await new Promise((resolve) => socket.once('rows', resolve));
  socket.on('change', ({ index, label }) => ((rows[index].label = label), onChange()));
  return { label: (index) => rows[index].label, change: (change) => socket.emit('change', change) };
}
