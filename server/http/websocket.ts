import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocket, WebSocketServer, type RawData } from 'ws';
import { Connection, type Transport } from '../core/connection.ts';
import type { Hub } from '../core/hub.ts';

/** How long a client gets to return our close frame. */
const CLOSE_GRACE_MS = 1_000;

/** Its bytes fit a frame's 16-bit length. */
const SHORT_TEXT = 20_000;

const ignore = (): void => undefined;

/** Fields on the socket, and listeners shared by all sockets, keep an idle visitor small. */
class ChannelSocket extends WebSocket {
  connection!: Connection;
  heardFrom = true;
}

/** A final text frame (RFC 6455, 5.2) in one buffer, which costs less to write than the two that `ws` makes. */
function shortTextFrame(text: string): Buffer {
  const length = Buffer.byteLength(text);
  const start = length < 126 ? 2 : 4;
  const frame = Buffer.allocUnsafe(start + length);
  frame[0] = 0x81;
  frame[1] = Math.min(length, 126);
  if (start > 2) frame.writeUInt16BE(length, 2);
  frame.write(text, start);
  return frame;
}

class SocketTransport implements Transport {
  constructor(
    readonly socket: ChannelSocket,
    private readonly stream: Duplex,
  ) {}

  get buffered(): number {
    return this.socket.bufferedAmount;
  }

  send(text: string): void {
    if (text.length > SHORT_TEXT || this.socket.readyState !== WebSocket.OPEN) this.socket.send(text);
    else this.stream.write(shortTextFrame(text));
  }

  close(code: number, reason: string): void {
    this.socket.close(code, reason);
    setTimeout(() => this.destroy(), CLOSE_GRACE_MS).unref();
  }

  destroy(): void {
    this.socket.terminate();
  }
}

function onMessage(this: WebSocket, data: RawData, isBinary: boolean): void {
  const socket = this as ChannelSocket;
  socket.heardFrom = true;
  socket.connection.receive(isBinary ? '' : (data as Buffer).toString());
}

function onPong(this: WebSocket): void {
  (this as ChannelSocket).heardFrom = true;
}

function onClose(this: WebSocket): void {
  (this as ChannelSocket).connection.closed();
}

export class WebSockets {
  readonly #server: InstanceType<typeof WebSocketServer<typeof ChannelSocket>>;
  readonly #pinger: NodeJS.Timeout;

  constructor(private readonly hub: Hub) {
    this.#server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: hub.limits.frameBytes,
      WebSocket: ChannelSocket,
    });
    this.#pinger = setInterval(() => this.#ping(), hub.limits.pingMs).unref();
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer, offered: boolean): void {
    this.#server.handleUpgrade(request, stream, head, (socket) => {
      socket.connection = new Connection(
        this.hub,
        new SocketTransport(socket, stream),
        request.headers,
        offered,
      );
      // `ws` closes the socket after an error, and an ordinary disconnect is not worth a log line.
      socket.on('message', onMessage).on('pong', onPong).on('close', onClose).on('error', ignore);
    });
  }

  /** Browsers answer pings even for a throttled tab, whose heartbeats come late. */
  #ping(): void {
    for (const { transport } of this.hub.connections) {
      if (!(transport instanceof SocketTransport)) continue;
      const { socket } = transport;
      if (socket.heardFrom) socket.ping();
      else socket.terminate();
      socket.heardFrom = false;
    }
  }

  close(): void {
    clearInterval(this.#pinger);
  }
}
