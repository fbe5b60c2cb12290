import type { IncomingMessage, ServerResponse } from 'node:http';
import { Connection, type Transport } from '../core/connection.ts';
import type { Hub } from '../core/hub.ts';
import { newToken } from '../core/sessions.ts';

/** The phoenix client gives up on a poll after 20 s. */
const POLL_WINDOW_MS = 10_000;
const ABANDONED_MS = 15_000;
const NEWLINE = 10;

/** Phoenix puts the status in the body, and always answers 200. */
function respond(
  response: ServerResponse,
  body: { status: number; token?: string; messages?: string[] },
): void {
  response.writeHead(200, { 'content-type': 'application/json', 'cache-control': 'no-store' });
  response.end(JSON.stringify(body));
}

class PollSession implements Transport {
  readonly token = newToken();
  connection!: Connection;
  buffered = 0;
  #messages: string[] = [];
  #poll: ServerResponse | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly onEnd: () => void) {
    this.#wait(ABANDONED_MS, () => this.destroy());
  }

  #wait(ms: number, then: () => void): void {
    clearTimeout(this.#timer);
    this.#timer = setTimeout(then, ms).unref();
  }

  poll(response: ServerResponse): void {
    this.#answer();
    this.#poll = response;
    // The client never polls a session again after a failed request.
    response.on('close', () => response.writableFinished || this.destroy());
    if (this.#messages.length) this.#answer();
    else this.#wait(POLL_WINDOW_MS, () => this.#answer());
  }

  #answer(): void {
    if (!this.#poll) return;
    const messages = this.#messages;
    respond(this.#poll, { status: messages.length ? 200 : 204, token: this.token, messages });
    this.#poll = undefined;
    this.#messages = [];
    this.buffered = 0;
    this.#wait(ABANDONED_MS, () => this.destroy());
  }

  send(text: string): void {
    this.buffered += text.length;
    if (this.#messages.push(text) === 1) queueMicrotask(() => this.#answer());
  }

  close(): void {
    this.#answer();
    this.destroy();
  }

  destroy(): void {
    clearTimeout(this.#timer);
    if (this.#poll) respond(this.#poll, { status: 410 });
    this.#poll = undefined;
    this.onEnd();
    this.connection.closed();
  }
}

/** Phoenix's long polling: GET waits for frames, and POST carries frames, one on each line. */
export class LongPolling {
  readonly #sessions = new Map<string | null, PollSession>();

  constructor(private readonly hub: Hub) {}

  handle(request: IncomingMessage, response: ServerResponse, token: string | null, offered: boolean): void {
    const session = this.#sessions.get(token);
    if (request.method === 'OPTIONS') {
      response.writeHead(204, {
        'access-control-allow-methods': 'GET, POST',
        'access-control-allow-headers': 'content-type, x-phoenix-authtoken',
        'access-control-max-age': '3600',
      });
      response.end();
    } else if (request.method === 'POST' && session) this.#read(request, response, session);
    else if (session) session.poll(response);
    else if (token !== null && token !== 'null') respond(response, { status: 410 });
    else if (this.hub.stopping || this.#sessions.size >= this.hub.limits.pollSessions) {
      respond(response, { status: 500 });
    } else {
      const opened: PollSession = new PollSession(() => this.#sessions.delete(opened.token));
      opened.connection = new Connection(this.hub, opened, request.headers, offered);
      this.#sessions.set(opened.token, opened);
      respond(response, { status: 410, token: opened.token, messages: [] });
    }
  }

  refuse(response: ServerResponse): void {
    respond(response, { status: 403 });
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
      for (let start = 0; start < chunk.length && !response.headersSent;) {
        const newline = chunk.indexOf(NEWLINE, start);
        const end = newline < 0 ? chunk.length : newline;
        line.push(chunk.subarray(start, end));
        bytes += end - start;
        start = end + 1;
        if (bytes > this.hub.limits.frameBytes) {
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
