import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/**
 * A loopback proxy that takes all bytes at once, as the buffers along a real line do, and passes them on only
 * at `tick()`: `down` and `up` bytes for each connection. `received` counts what clients got.
 */
export async function startSlowLine(url, { down = Infinity, up = Infinity } = {}) {
  const lanes = new Set();
  const line = { down, up, received: 0, connections: 0, blockUpgrades: false };

  function addLane(from, to, direction) {
    const lane = { to, direction, waiting: Buffer.alloc(0), isClosed: false };
    from.on('data', (bytes) => (lane.waiting = Buffer.concat([lane.waiting, bytes])));
    from.on('close', () => (lane.isClosed = true)).on('error', () => {});
    lanes.add(lane);
  }

  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port: new URL(url).port, host: '127.0.0.1', noDelay: true });
    line.connections++;
    client.once('data', (bytes) => {
      if (line.blockUpgrades && /^upgrade: websocket/im.test(bytes)) client.destroy();
    });
    addLane(client, upstream, 'up');
    addLane(upstream, client, 'down');
  });

  line.tick = () => {
    for (const lane of lanes) {
      const bytes = lane.waiting.subarray(0, line[lane.direction]);
      lane.waiting = lane.waiting.subarray(bytes.length);
      if (lane.direction === 'down') line.received += bytes.length;
      if (bytes.length) lane.to.write(bytes);
      if (lane.isClosed && !lane.waiting.length && line[lane.direction]) {
        lane.to.end();
        lanes.delete(lane);
      }
    }
  };
  line.close = () => {
    for (const { to } of lanes) to.destroy();
    server.close();
  };
  await once(server.listen(0, '127.0.0.1'), 'listening');
  line.url = `http://127.0.0.1:${server.address().port}/live_state`;
  return line;
}
