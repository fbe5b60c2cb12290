import { Socket } from 'phoenix';
import { inflate } from './inflate.ts';

/** The most heartbeats in a row that may pass in silence, which is about 10 minutes. */
const MOST_PATIENCE = 64;

/** What phoenix's types leave out. */
interface SocketInternals extends Socket {
  readonly conn: WebSocket | null;
  onConnOpen(): void;
  onConnMessage(event: { data: string | ArrayBuffer }): void;
  onConnClose(event: unknown): void;
  sendHeartbeat(): void;
  heartbeatTimeout(): void;
  triggerChanError(reason: string, connection?: { transport: WebSocket } | null): void;
}

const OpenSocket = Socket as unknown as new (endpoint: string, options: object) => SocketInternals;

/** A phoenix socket that reads compressed frames, and does not take a slow line for a dead one. */
export class PatientSocket extends OpenSocket {
  /** The members who have asked for a whole state and do not have it yet. */
  readonly loading = new Set<object>();
  /** Told of each connection that has ended, perhaps more than once. */
  readonly lossListeners = new Set<(conn: WebSocket | null) => void>();
  /** How many heartbeats may pass in silence. It grows, because other servers show no progress within a frame. */
  #patience = 0;
  /** Heartbeats sent since the last sign of life. */
  #unanswered = 0;
  #wasBuffered = 0;
  #chunks: ArrayBuffer[] = [];
  /** While a frame is being inflated, this is the end of the line of those that wait behind it. */
  #backlog: Promise<void> | undefined;

  override onConnOpen(): void {
    this.#chunks = [];
    this.#backlog = undefined;
    this.#unanswered = 0;
    super.onConnOpen();
  }

  override onConnMessage({ data }: { data: string | ArrayBuffer }): void {
    this.#unanswered = 0;
    if (typeof data === 'string') this.#inOrder(() => super.onConnMessage({ data }));
    else if (data.byteLength) this.#chunks.push(data);
    else if (this.#chunks.length) {
      const bytes = new Blob(this.#chunks.splice(0)).stream();
      this.#enqueue(async (conn) => {
        const text = await inflate(bytes);
        if (conn === this.conn) super.onConnMessage({ data: text });
      });
    }
  }

  /** A server's last frames say which events it has run, so the close must not overtake them. */
  override onConnClose(event: unknown): void {
    this.#inOrder(() => super.onConnClose(event));
  }

  /** phoenix calls this however a connection ends, even if no close event comes. */
  override triggerChanError(_reason: string, connection?: { transport: WebSocket } | null): void {
    const conn = connection?.transport ?? this.conn;
    for (const listener of [...this.lossListeners]) listener(conn);
  }

  #inOrder(step: () => void): void {
    if (this.#backlog) this.#enqueue(step);
    else step();
  }

  #enqueue(step: (conn: WebSocket | null) => void | Promise<void>): void {
    const { conn } = this;
    const backlog = Promise.resolve(this.#backlog)
      .then(() => (conn === this.conn ? step(conn) : undefined))
      // A frame is lost, which a new connection mends.
      .catch(() => conn?.close())
      .then(() => {
        if (this.#backlog === backlog) this.#backlog = undefined;
      });
    this.#backlog = backlog;
  }

  override sendHeartbeat(): void {
    this.#unanswered++;
    this.#wasBuffered = this.conn?.bufferedAmount ?? 0;
    super.sendHeartbeat();
  }

  /** The heartbeat or its answer may only be waiting behind a large frame. */
  override heartbeatTimeout(): void {
    if (this.conn && this.conn.bufferedAmount < this.#wasBuffered) this.#unanswered = 0;
    if (this.#unanswered <= this.#patience) return this.sendHeartbeat();
    this.#patience = Math.min(2 * this.#patience + 2, MOST_PATIENCE);
    super.heartbeatTimeout();
  }

  /** When all states are here, and the events that waited for them have got through, patience is back to normal. */
  stopLoading(member: object): void {
    if (!this.loading.delete(member) || !this.#patience) return;
    this.ping(() => {
      if (!this.loading.size) this.#patience = 0;
    });
  }
}
