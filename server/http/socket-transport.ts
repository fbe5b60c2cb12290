import type { Duplex } from 'node:stream';
import { WebSocket } from 'ws';
import type { Transport } from '../core/link.ts';
import { COMPRESS_FROM, type Compressor } from './compressor.ts';

/** How long a client gets to return our close frame. */
const CLOSE_GRACE_MS = 1_000;

/** A large frame leaves in pieces of this size. */
const PIECE_BYTES = 8_192;
/** A ping goes out after each such amount of data. */
const PING_BYTES = 16_384;
/** A character takes 3 bytes at most, so the length of such a text fits a frame's 16-bit length field. */
const SHORT_TEXT = 20_000;

const FINAL_TEXT_FRAME = 0x81;
/** In place of a length, this says that the length is in the next two bytes. */
const LENGTH_FOLLOWS = 126;

const EMPTY = Buffer.alloc(0);

/**
 * A final text frame (RFC 6455, 5.2), with one character for each byte. Node writes such a string without making a
 * buffer, where `ws` makes two. In a large room that saves a tenth of the server's time.
 */
function shortTextFrame(text: string): string {
  const length = Buffer.byteLength(text);
  const head =
    length < LENGTH_FOLLOWS
      ? String.fromCharCode(FINAL_TEXT_FRAME, length)
      : String.fromCharCode(FINAL_TEXT_FRAME, LENGTH_FOLLOWS, length >> 8, length & 0xff);
  return head + (length === text.length ? text : Buffer.from(text).toString('latin1'));
}

/** Writes frames to one WebSocket, in such a way that both ends can tell a slow line from a dead one. */
export class SocketTransport implements Transport {
  #bytesSincePing = 0;

  /** There is a `compressor` if the client has offered to read binary messages. */
  constructor(
    private readonly socket: WebSocket,
    readonly stream: Duplex,
    private readonly compressor: Compressor | undefined,
  ) {}

  get buffered(): number {
    return this.socket.bufferedAmount;
  }

  send(text: string, parts?: readonly string[]): void {
    if (this.socket.readyState !== WebSocket.OPEN) return;
    if (this.compressor && text.length >= COMPRESS_FROM) {
      this.#sendInPieces(this.compressor.compress([parts ?? [text]]), 'messages');
    } else if (text.length > SHORT_TEXT) this.#sendInPieces(Buffer.from(text), 'fragments');
    else {
      const frame = shortTextFrame(text);
      this.stream.write(frame, 'latin1');
      this.#countSent(frame.length);
    }
  }

  inOneWrite(send: () => void): void {
    this.stream.cork();
    try {
      send();
    } finally {
      this.stream.uncork();
    }
  }

  /** A page sees each binary message arrive, and an empty one ends the frame. Fragments reach it as one text. */
  #sendInPieces(bytes: Buffer, form: 'messages' | 'fragments'): void {
    const binary = form === 'messages';
    this.stream.cork();
    for (let start = 0; start < bytes.length; start += PIECE_BYTES) {
      const piece = bytes.subarray(start, start + PIECE_BYTES);
      this.socket.send(piece, { binary, fin: binary || start + PIECE_BYTES >= bytes.length });
      this.#countSent(piece.length);
    }
    if (binary) this.socket.send(EMPTY);
    this.stream.uncork();
  }

  /** A timed ping waits behind all that was sent before it. Pings among the data are answered as it is read. */
  #countSent(bytes: number): void {
    this.#bytesSincePing += bytes;
    if (this.#bytesSincePing >= PING_BYTES) this.ping();
  }

  ping(): void {
    this.#bytesSincePing = 0;
    this.socket.ping();
  }

  /** A page cannot see pings, so it gets an empty message. */
  sendSignOfLife(): void {
    if (this.compressor) this.socket.send(EMPTY);
  }

  close(code: number, reason: string): void {
    this.socket.close(code, reason);
    setTimeout(() => this.destroy(), CLOSE_GRACE_MS).unref();
  }

  destroy(): void {
    this.socket.terminate();
  }
}
