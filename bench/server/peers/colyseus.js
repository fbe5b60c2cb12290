import { createServer } from 'node:http';
import { Room, Server } from '@colyseus/core';
import { Encoder, schema } from '@colyseus/schema';
import { WebSocketTransport } from '@colyseus/ws-transport';
import { Client } from 'colyseus.js';

const Row = schema({ id: 'number', label: 'string' });
const State = schema({ rows: [Row] });

export async function serve(rows) {
  Encoder.BUFFER_SIZE = 2 ** 20;
  class Rows extends Room {
    onCreate() {
      this.state = new State();
      for (const row of rows) this.state.rows.push(new Row().assign(row));
      this.onMessage('change', (client, { index, label }) => {
        this.state.rows[index].label = label;
        client.userData.changes++;
      });
    }

    onJoin(client) {
      client.userData = { changes: 0 };
    }
  }
  const http = createServer();
  // Its default of 3 s drops the clients of a load generator that is busy joining.
  const server = new Server({
    transport: new WebSocketTransport({ server: http, pingInterval: 30_000 }),
    greet: false,
  });
  server.define('room', Rows);
  await server.listen(0, '127.0.0.1');
  return `ws://127.0.0.1:${http.address().port}`;
}

export async function connect(url, onChange) {
  const room = await new Client(url).joinOrCreate('room');
  await new Promise((resolve) => room.onStateChange.once(resolve));
  room.onStateChange(onChange);
  return { label: (index) => room.state.rows[index].label, change: (change) => room.send('change', change) };
}
