import type { IncomingMessage, ServerResponse } from 'node:http';
import { COMPRESSED_TYPE, SLOWEST_BYTES_PER_MS } from '../../src/protocol/compression.ts';
import type { Limits } from '../common/settings.ts';
import { newToken } from '../common/token.ts';
import type { Transport } from '../core/link.ts';
import type { Endpoint } from '../core/plugin.ts';
import { COMPRESS_FROM, type Compressor } from './compressor.ts';
import type { Connect, Handshake } from './handshake.ts';

/** The phoenix client gives up on a poll after 20 s. */
const POLL_WINDOW_MS = 10_000;
/** A client that has not polled for this long, beyond the time to download the last answer, is taken to be gone. */
const ABANDONED_MS = 15_000;
/** How long a closed session keeps its last frames for a client that is between two polls. */
const LAST_POLL_MS = 2_000;
const NEWLINE = 10;

/** Returns the size of the body. */
function write(response: ServerResponse, type: string, body: Buffer): number {
  response.writeHead(200, { 'content-type': type, 'cache-control': 'no-store' }).end(body);
  return body.length;
}

/** Phoenix puts the status in the body, and always answers 200. */
function respond(
  response: ServerResponse,
  body: { status: number; token?: string; messages?: string[] },
): number {
  return write(response, 'application/json', Buffer.from(JSON.stringify(body)));
}

/** One client's stand-in for a socket: it queues frames until the client polls for them. */
class PollSession implements Transport {
  readonly token = newToken();
  readonly ended: Promise<void>;
  connection!: Endpoint;
  buffered = 0;
  /** Each frame, in parts. */
  #messages: (readonly string[])[] = [];
  #poll: ServerResponse | undefined;
  #timer: NodeJS.Timeout | undefined;
  #isClosing = false;
  #markEnded!: () => void;

  /** There is a `compressor` if the client has offered to read compressed answers. */
  constructor(private readonly compressor: Compressor | undefined) {
    this.ended = new Promise((resolve) => (this.#markEnded = resolve));
    this.#wait(ABANDONED_MS, () => this.destroy());
  }

  #wait(ms: number, then: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(then, ms).unref();
  }

  poll(response: ServerResponse): void {
    this.#answer();
    this.#poll = response;
    response.on('close', () => {
      // The client never polls a session again after a failed request.
      if (!response.writableFinished) this.destroy();
    });
    if (this.#messages.length) this.#answer();
    else this.#wait(POLL_WINDOW_MS, () => this.#answer());
  }

  #answer(): void {
    if (!this.#poll) return;
    const bytes = this.#writeMessages(this.#poll);
    this.#poll = undefined;
    this.#messages = [];
    this.buffered = 0;
    if (this.#isClosing) this.destroy();
    else this.#wait(ABANDONED_MS + bytes / SLOWEST_BYTES_PER_MS, () => this.destroy());
  }

  #writeMessages(poll: ServerResponse): number {
    if (this.compressor && this.buffered >= COMPRESS_FROM) {
      return write(poll, COMPRESSED_TYPE, this.compressor.compress(this.#messages));
    }
    const messages = this.#messages.map((parts) => parts.join(''));
    return respond(poll, { status: messages.length ? 200 : 204, token: this.token, messages });
  }

  /** A client that is sending is still there, though its next poll may be stuck behind what it sends. */
  heardFrom(): void {
    if (!this.#poll && !this.#isClosing) this.#timer?.refresh();
  }

  send(text: string, parts: readonly string[] = [text]): void {
    this.buffered += text.length;
    this.#messages.push(parts);
    // Frames that are sent together go out in one answer.
    if (this.#messages.length === 1) queueMicrotask(() => this.#answer());
  }

  close(): void {
    if (this.#isClosing) return;
    this.#isClosing = true;
    if (this.#poll) this.#answer();
    else if (!this.#messages.length) this.destroy();
    else {
      clearTimeout(this.#timer);
      // This timer keeps the process alive, since a stopping server waits for it.
      this.#timer = setTimeout(() => this.destroy(), LAST_POLL_MS);
    }
  }

  destroy(): void {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#poll) respond(this.#poll, { status: 410 });
    this.#poll = undefined;
    this.#markEnded();
    this.connection.closed();
  }
}

/** Phoenix's long polling: GET waits for frames, and POST carries frames, one on each line. */
export class LongPolling {
  readonly #sessions = new Map<string | undefined, PollSession>();

  constructor(
    private readonly connect: Connect,
    private readonly compressor: Compressor,
    private readonly limits: Pick<Limits, 'frameBytes' | 'pollSessions'>,
    private readonly isStopping: () => boolean,
  ) {}

  handle(request: IncomingMessage, response: ServerResponse, handshake: Handshake): void {
    const session = this.#sessions.get(handshake.token);
    if (request.method === 'OPTIONS') {
      response.writeHead(204, {
        'access-control-allow-methods': 'GET, POST',
        'access-control-allow-headers': 'content-type, x-phoenix-authtoken',
        'access-control-max-age': '3600',
      });
      response.end();
    } else if (request.method === 'POST') {
      if (session) this.#read(request, response, session);
      else respond(response, { status: 410 });
    } else if (session) session.poll(response);
    else this.#open(request, response, handshake);
  }

  refuse(response: ServerResponse): void {
    respond(response, { status: 403 });
  }

  /** Resolves when each client has fetched its last frames, or has had its time to. */
  async close(): Promise<void> {
    const sessions = [...this.#sessions.values()];
    for (const session of sessions) session.close();
    await Promise.all(sessions.map(({ ended }) => ended));
  }

  /** As on Phoenix, a poll with an unknown token or none is answered with 410 and a new session's token. */
  #open(request: IncomingMessage, response: ServerResponse, { offer, inflates }: Handshake): void {
    if (this.isStopping() || this.#sessions.size >= this.limits.pollSessions) {
      respond(response, { status: 500 });
      return;
    }
    const session = new PollSession(inflates ? this.compressor : undefined);
    session.connection = this.connect(session, request.headers, offer);
    this.#sessions.set(session.token, session);
    void session.ended.then(() => this.#sessions.delete(session.token));
    respond(response, { status: 410, token: session.token, messages: [] });
  }

  #read(request: IncomingMessage, response: ServerResponse, session: PollSession): void {
    let line: Buffer[] = [];
    let bytes = 0;
    const endLine = (): void => {
      if (bytes) session.connection.receive(Buffer.concat(line).toString());
      line = [];
      bytes = 0;
    };
    request.on('data', (chunk: Buffer) => {
      session.heardFrom();
      for (let start = 0; start < chunk.length && !response.headersSent;) {
        const newline = chunk.indexOf(NEWLINE, start);
        const end = newline < 0 ? chunk.length : newline;
        line.push(chunk.subarray(start, end));
        bytes += end - start;
        start = end + 1;
        if (bytes > this.limits.frameBytes) {
          respond(response.setHeader('connection', 'close'), { status: 413 });
          session.destroy();
        } else if (newline >= 0) endLine();
      }
    });
    request.on('end', () => {
      if (response.headersSent) return;
      endLine();
      respond(response, { status: 200 });
    });
  }
}
