import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Logger } from '../common/log.ts';
import { RequestBody } from './request-body.ts';

type Handler = (request: Request) => unknown;

/** A standard `Request` cannot have these. */
const FORBIDDEN_METHODS = new Set(['CONNECT', 'TRACE', 'TRACK']);
/** A name or an address, and a port. Anything more could change the path that the handler sees. */
const HOST = /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i;
/** These describe one connection, so Node writes its own. */
const CONNECTION_HEADERS = ['connection', 'keep-alive', 'transfer-encoding'];
const DECODED_BY_FETCH = /^(gzip|x-gzip|deflate|br)$/i;

function urlOf({ headers, socket, url }: IncomingMessage): string | undefined {
  const host = headers.host ?? 'localhost';
  const address = `${'encrypted' in socket ? 'https' : 'http'}://${host}${url}`;
  return HOST.test(host) && URL.canParse(address) ? address : undefined;
}

function toRequest(url: string, incoming: IncomingMessage, body: RequestBody, signal: AbortSignal): Request {
  const { method } = incoming;
  const headers = new Headers();
  for (const [name, values = []] of Object.entries(incoming.headers)) {
    for (const value of [values].flat()) headers.append(name, value);
  }
  const hasBody = method !== 'GET' && method !== 'HEAD';
  const init = { method, headers, signal, body: hasBody ? body.stream : null, duplex: 'half' };
  return new Request(url, init);
}

/** Some frameworks bring a `Response` class of their own, so `instanceof` would not do. */
const isResponse = (value: unknown): value is Response =>
  Object.prototype.toString.call(value) === '[object Response]';

function headersOf(answer: Response): Record<string, string | string[]> {
  const headers: Record<string, string | string[]> = Object.fromEntries(answer.headers);
  if (headers['set-cookie']) headers['set-cookie'] = answer.headers.getSetCookie();
  for (const name of CONNECTION_HEADERS) delete headers[name];
  // A response that came from `fetch()` has been decompressed, but its headers still describe the compressed body.
  if (answer.url && DECODED_BY_FETCH.test(answer.headers.get('content-encoding') ?? '')) {
    delete headers['content-encoding'];
    delete headers['content-length'];
  }
  return headers;
}

async function send(answer: Response, response: ServerResponse, signal: AbortSignal): Promise<void> {
  if (answer.bodyUsed) throw new TypeError("The Response's body was read already. Make a new one each time.");
  if (signal.aborted) return answer.body?.cancel(signal.reason);
  const reader = answer.body?.getReader();
  response.writeHead(answer.status, answer.statusText || undefined, headersOf(answer));
  if (!reader || response.req.method === 'HEAD') {
    response.end();
    return reader?.cancel();
  }
  // A stream's first chunk may be a long way off, and the client should not wait for it to get the headers.
  response.flushHeaders();
  response.strictContentLength = true;
  const closed = once(response, 'close');
  const copy = async (): Promise<void> => {
    for (let chunk = await reader.read(); !chunk.done; chunk = await reader.read()) {
      if (!response.write(chunk.value)) await once(response, 'drain', { signal });
    }
    if (!signal.aborted) response.end();
  };
  try {
    await Promise.race([copy(), closed]);
  } finally {
    await reader.cancel(signal.reason);
  }
}

function sendText(response: ServerResponse, status: number, reason: string): void {
  response.writeHead(status, reason, { 'content-type': 'text/plain' }).end(`${reason}\n`);
}

/** Resolves with whether the request was dealt with. It never rejects. */
async function respond(
  handler: Handler,
  logger: Logger,
  incoming: IncomingMessage,
  response: ServerResponse,
): Promise<boolean> {
  const url = urlOf(incoming);
  if (!url) {
    sendText(response, 400, 'Bad Host header');
    return true;
  }
  // The query is left out of the log, since it may hold a secret.
  const what = `${incoming.method} ${new URL(url).pathname}`;
  const client = new AbortController();
  const body = new RequestBody(incoming);
  // A Request's signal stops working when the Request is garbage collected, so the listener below holds on to it.
  let request: Request | undefined;
  response.on('close', () => {
    if (!response.writableFinished) {
      client.abort();
      body.release(request?.signal.reason);
    } else if (!body.isTouched || !incoming.complete) {
      body.release(new Error("Read the request's body before the response ends."));
    }
  });

  try {
    request = toRequest(url, incoming, body, client.signal);
    const answer = await handler(request);
    if (answer === undefined || answer === null) {
      if (body.isTouched) logger.warn(`options.fetch read the body of ${what}, so it was passed on without.`);
      body.release(new Error('The request was passed on, so its body can no longer be read.'));
      return client.signal.aborted;
    }
    if (!isResponse(answer)) {
      throw new TypeError(
        `It must return a Response or nothing, but returned a value of type ${typeof answer}.`,
      );
    }
    await send(answer, response, client.signal);
  } catch (error) {
    const isClientGone = client.signal.aborted && (error as Error | undefined)?.name === 'AbortError';
    if (!isClientGone) logger.error(`options.fetch failed on ${what}:`, error);
    // Breaking the connection is the only way to tell a client that the body it has begun to get is not whole.
    if (response.headersSent) response.destroy();
    else sendText(response, 500, 'Internal Server Error');
  }
  return true;
}

/** Gives a Node request to a handler of standard requests, and calls `next` if that returns nothing. */
export function serveFetch(
  handler: Handler,
  logger: Logger,
  incoming: IncomingMessage,
  response: ServerResponse,
  next: () => void,
): void {
  if (FORBIDDEN_METHODS.has(incoming.method!)) return next();
  respond(handler, logger, incoming, response)
    .then((isDealtWith) => {
      if (!isDealtWith) next();
    })
    .catch((error: unknown) => {
      logger.error('A request that options.fetch passed on failed:', error);
      response.destroy();
    });
}
