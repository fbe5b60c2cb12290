import type { IncomingMessage } from 'node:http';
import type { Duplex } from 'node:stream';
import { WebSocket, WebSocketServer, type RawData } from 'ws';
import type { Limits } from '../common/settings.ts';
import type { Transport } from '../core/link.ts';
import type { Endpoint } from '../core/plugin.ts';
import type { Connect } from './handshake.ts';

/** How long a client gets to return our close frame. */
const CLOSE_GRACE_MS = 1_000;

/** A character takes 3 bytes at most, so the length of such a text fits a frame's 16-bit length field. */
const SHORT_TEXT = 20_000;

const FINAL_TEXT_FRAME = 0x81;
/** In place of a length, this says that the length is in the next two bytes. */
const LENGTH_FOLLOWS = 126;

const ignore = (): void => undefined;

/** The socket carries its own data, so that all sockets can share their listeners. Closures would cost memory for each. */
class ChannelSocket extends WebSocket {
  connection!: Endpoint;
  heardFrom = true;
}

/** A final text frame (RFC 6455, 5.2) in one buffer, which costs less to write than the two that `ws` makes. */
function shortTextFrame(text: string): Buffer {
  const length = Buffer.byteLength(text);
  const start = length < LENGTH_FOLLOWS ? 2 : 4;
  const frame = Buffer.allocUnsafe(start + length);
  frame[0] = FINAL_TEXT_FRAME;
  frame[1] = Math.min(length, LENGTH_FOLLOWS);
  if (start > 2) frame.writeUInt16BE(length, 2);
  frame.write(text, start);
  return frame;
}

class SocketTransport implements Transport {
  constructor(
    private readonly socket: ChannelSocket,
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

/** Accepts WebSockets, and drops those that have gone silent. */
export class WebSockets {
  readonly #server: InstanceType<typeof WebSocketServer<typeof ChannelSocket>>;
  readonly #sockets = new Set<ChannelSocket>();
  readonly #pinger: NodeJS.Timeout;
  readonly #onClose: (this: WebSocket) => void;

  constructor(
    private readonly connect: Connect,
    limits: Pick<Limits, 'frameBytes' | 'pingMs'>,
  ) {
    this.#server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: limits.frameBytes,
      WebSocket: ChannelSocket,
    });
    this.#pinger = setInterval(() => this.#ping(), limits.pingMs).unref();
    const sockets = this.#sockets;
    this.#onClose = function () {
      const socket = this as ChannelSocket;
      sockets.delete(socket);
      socket.connection.closed();
    };
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer, offer: number): void {
    this.#server.handleUpgrade(request, stream, head, (socket) => {
      socket.connection = this.connect(new SocketTransport(socket, stream), request.headers, offer);
      this.#sockets.add(socket);
      // `ws` closes the socket after an error, and an ordinary disconnect is not worth a log line.
      socket.on('message', onMessage).on('pong', onPong).on('close', this.#onClose).on('error', ignore);
    });
  }

  /** Pings tell who is still there. Heartbeats cannot, since a browser delays a background tab's timers. */
  #ping(): void {
    for (const socket of this.#sockets) {
      if (socket.heardFrom) socket.ping();
      else socket.terminate();
      socket.heardFrom = false;
    }
  }

  close(): void {
    clearInterval(this.#pinger);
  }
}
