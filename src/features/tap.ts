import type { Socket } from 'phoenix';

export interface Frame {
  topic: string;
  event: string;
  ref?: string;
  payload: unknown;
}

interface OpenSocket {
  conn: unknown;
  encode: (frame: Frame, send: (text: string) => void) => void;
  decode: (text: string, take: (frame: Frame) => void) => void;
}

const taps = new WeakMap<Socket, Tap>();

/** Sits in a socket's codec, where it sees every frame and can hold it back. One serves all who share the socket. */
export class Tap {
  readonly listeners = new Set<(direction: 'sent' | 'received', frame: Frame, text: string) => void>();
  /** There and back. */
  latencyMs = 0;
  #isOffline = false;

  static of(socket: Socket): Tap {
    if (!taps.has(socket)) taps.set(socket, new Tap(socket));
    return taps.get(socket)!;
  }

  private constructor(private readonly socket: Socket) {
    const open = socket as unknown as OpenSocket;
    const { encode, decode } = open;
    const [out, back] = [this.#lane(open), this.#lane(open)];
    open.encode = (frame, send) =>
      encode(frame, (text) => {
        this.listeners.forEach((listener) => listener('sent', frame, text));
        out(() => send(text));
      });
    open.decode = (text, take) =>
      decode(text, (frame) =>
        back(() => {
          this.listeners.forEach((listener) => listener('received', frame, text));
          take(frame);
        }),
      );
  }

  /** Keeps frames in order when the latency changes, and loses those of a connection that has ended. */
  #lane(open: OpenSocket): (pass: () => void) => void {
    let last = Promise.resolve();
    let held = 0;
    return (pass) => {
      if (!this.latencyMs && !held) return pass();
      const { conn } = open;
      const due = new Promise((resolve) => setTimeout(resolve, this.latencyMs / 2));
      held++;
      last = last
        .then(() => due)
        .then(() => void (held--, open.conn === conn && pass()))
        .catch(reportError);
    };
  }

  set offline(isOffline: boolean) {
    if (isOffline === this.#isOffline) return;
    this.#isOffline = isOffline;
    this.socket.disconnect(() => void (this.#isOffline || this.socket.connect()));
  }
}
