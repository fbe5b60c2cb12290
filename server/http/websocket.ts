import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { WebSocket, WebSocketServer, type RawData } from 'ws';
import type { Limits } from '../common/settings.ts';
import type { Endpoint } from '../core/plugin.ts';
import type { Compressor } from './compressor.ts';
import type { Connect, Handshake } from './handshake.ts';
import { SocketTransport } from './socket-transport.ts';

/** Well within the 10 s that our client waits for the answer to a heartbeat. */
const UPLOAD_CHECK_MS = 3_000;
/** More than the pongs and the heartbeat of an idle client. */
const UPLOAD_BYTES = 512;

const ignore = (): void => undefined;

/** The socket carries its own data, so that all sockets can share their listeners. Closures would cost memory for each. */
class ChannelSocket extends WebSocket {
  connection!: Endpoint;
  transport!: SocketTransport;
  heardFrom = true;
  /** At the last check. */
  bytesRead = 0;
}

function onMessage(this: WebSocket, data: RawData, isBinary: boolean): void {
  (this as ChannelSocket).connection.receive(isBinary ? '' : (data as Buffer).toString());
}

/** Any byte counts, because a client's pongs and heartbeats wait behind a large event that it is sending. */
function checkInput(socket: ChannelSocket): void {
  const { bytesRead } = socket.transport.stream as Socket;
  const arrived = bytesRead - socket.bytesRead;
  socket.bytesRead = bytesRead;
  if (arrived !== 0) socket.heardFrom = true;
  if (arrived > UPLOAD_BYTES) socket.transport.sendSignOfLife();
}

/** Accepts WebSockets, and drops those that have gone silent. */
export class WebSockets {
  readonly #server: InstanceType<typeof WebSocketServer<typeof ChannelSocket>>;
  readonly #sockets = new Set<ChannelSocket>();
  readonly #timers: NodeJS.Timeout[];
  readonly #onClose: (this: WebSocket) => void;

  constructor(
    private readonly connect: Connect,
    private readonly compressor: Compressor,
    limits: Pick<Limits, 'frameBytes' | 'pingMs'>,
  ) {
    this.#server = new WebSocketServer({
      noServer: true,
      clientTracking: false,
      maxPayload: limits.frameBytes,
      WebSocket: ChannelSocket,
    });
    const sockets = this.#sockets;
    this.#timers = [
      setInterval(() => this.#ping(), limits.pingMs).unref(),
      setInterval(() => sockets.forEach(checkInput), UPLOAD_CHECK_MS).unref(),
    ];
    this.#onClose = function () {
      const socket = this as ChannelSocket;
      sockets.delete(socket);
      socket.connection.closed();
    };
  }

  upgrade(request: IncomingMessage, stream: Duplex, head: Buffer, { offer, inflates }: Handshake): void {
    this.#server.handleUpgrade(request, stream, head, (socket) => {
      socket.bytesRead = (stream as Socket).bytesRead;
      socket.transport = new SocketTransport(socket, stream, inflates ? this.compressor : undefined);
      socket.connection = this.connect(socket.transport, request.headers, offer);
      this.#sockets.add(socket);
      // `ws` closes the socket after an error, and an ordinary disconnect is not worth a log line.
      socket.on('message', onMessage).on('close', this.#onClose).on('error', ignore);
    });
  }

  /** Pings tell who is still there. Heartbeats cannot, since a browser delays a background tab's timers. */
  #ping(): void {
    for (const socket of this.#sockets) {
      checkInput(socket);
      if (socket.heardFrom) socket.transport.ping();
      else socket.terminate();
      socket.heardFrom = false;
    }
  }

  close(): void {
    for (const timer of this.#timers) clearInterval(timer);
  }
}
