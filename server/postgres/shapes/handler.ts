import { randomInt, randomUUID } from 'node:crypto';
import type { IncomingMessage, ServerResponse } from 'node:http';
import { Refusal } from '../../common/failure.ts';
import type { Logger } from '../../common/log.ts';
import { Bell } from '../../common/waiting.ts';
import type { Shape } from './shape.ts';
import type { ShapeDefinition, Shapes } from './shapes.ts';

/** Gives a request its shape. A falsy result refuses it. */
export type DefineShape<Request> = (
  request: Request,
) => ShapeDefinition | undefined | null | false | Promise<ShapeDefinition | undefined | null | false>;

export interface ShapeHandler<Request = IncomingMessage> {
  (request: Request, response: ServerResponse): Promise<void>;
  /** Makes the waiting requests, or those that `which` picks, work out their shape again. Returns how many. */
  interrupt(which?: (request: Request) => unknown): number;
}

interface Reply {
  status: number;
  headers?: Record<string, string>;
  body: string;
}

const UP_TO_DATE = JSON.stringify({ headers: { control: 'up-to-date' } });
const EXPOSED = 'electric-handle, electric-offset, electric-schema, electric-cursor, electric-up-to-date';

const refusal = (status: number, message: string): Reply => ({ status, body: JSON.stringify({ message }) });

const mustRefetch = (handle: string): Reply => ({
  status: 409,
  headers: { 'electric-handle': handle },
  body: JSON.stringify([{ headers: { control: 'must-refetch' } }]),
});

function findMistake(method: string | undefined, query: URLSearchParams): string | undefined {
  const offset = query.get('offset') ?? '';
  if (method !== 'GET') return 'A shape is read with GET.';
  if (!/^(-1|now|\d{1,15}_\w+)$/.test(offset))
    return 'Give offset: -1 at first, and then the last electric-offset.';
  if (offset.includes('_') && !query.get('handle'))
    return 'Give handle, the last electric-handle, with this offset.';
  if (!/^(default|full)$/.test(query.get('replica') ?? 'default')) return 'replica is default or full.';
  const unsupported = [...query.keys()].find((name) => /^subset__|live_sse$/.test(name));
  return (
    unsupported &&
    'This server has no subsets and no server-sent events. Sync the whole shape by long polling.'
  );
}

/** Serves Electric's shape protocol. A client's own `table`, `where` and `columns` are never read. */
export function shapeHandler<Request extends IncomingMessage>(
  shapes: Shapes,
  logger: Logger,
  define: DefineShape<Request>,
  longPollMs: number,
): ShapeHandler<Request> {
  const underWay = new Map<Request, () => void>();

  async function answer(request: Request, response: ServerResponse): Promise<Reply> {
    const query = new URLSearchParams(request.url?.replace(/^[^?]*/, ''));
    const mistake = findMistake(request.method, query);
    if (mistake) return refusal(400, mistake);
    const offset = query.get('offset')!;
    const isFirst = !offset.includes('_');
    const isLive = query.get('live') === 'true' && !isFirst;
    const replica = query.get('replica') === 'full' ? 'full' : 'default';
    const end = Date.now() + longPollMs;
    const bell = new Bell();
    let isInterrupted = false;
    underWay.set(request, () => {
      isInterrupted = true;
      bell.ring();
    });
    response.on('close', bell.ring);

    /** Nothing, if the shape must be worked out again. */
    async function read(shape: Shape): Promise<Reply | undefined> {
      // So that a client finds its own write in the first thing that it reads.
      if (!isLive) await shape.catchUp();
      for (;;) {
        if (isInterrupted) return undefined;
        if (shapes.isClosed) return refusal(503, 'The server is stopping. Try again shortly.');
        if (shape.isBroken)
          return isFirst
            ? refusal(500, "The shape's query failed. The server's log says why.")
            : mustRefetch(randomUUID());
        const isOver = Date.now() >= end || response.destroyed;
        if (shape.isLoaded) {
          // A client never again accepts a handle that it was told to refetch, so each start gets its own.
          const given = query.get('handle') ?? '';
          const newHandle = `${shape.id}-${randomInt(2 ** 40)}`;
          const handle = new RegExp(`^${shape.id}-\\d+$`).test(given) ? given : newHandle;
          if (!isFirst && handle !== given) return mustRefetch(newHandle);
          const skipsRows = offset === 'now' || query.get('log') === 'changes_only';
          const messages = !isFirst
            ? shape.since(parseInt(offset), replica)
            : skipsRows
              ? []
              : shape.snapshot();
          if (!messages) return mustRefetch(newHandle);
          if (messages.length || !isLive || isOver) {
            const headers = {
              'electric-handle': handle,
              'electric-offset': `${shape.offset}_0`,
              'electric-up-to-date': '',
            };
            const more: Record<string, string> = isLive
              ? { 'electric-cursor': String(Date.now()) }
              : { 'electric-schema': shape.schema };
            return {
              status: 200,
              headers: { ...headers, ...more },
              body: `[${[...messages, UP_TO_DATE].join()}]`,
            };
          }
        } else if (isOver || shape.following.reading?.trouble)
          return refusal(503, 'The server cannot read its database. Try again shortly.');
        shape.once('change', bell.ring);
        await bell.sleep(end - Date.now());
        shape.off('change', bell.ring);
      }
    }

    for (;;) {
      isInterrupted = false;
      const definition = await define(request);
      const reply = definition
        ? await shapes.use(definition, isFirst, read)
        : refusal(403, 'This request may not read the shape.');
      if (reply) return reply;
    }
  }

  async function handle(request: Request, response: ServerResponse): Promise<void> {
    const { status, headers, body } = await answer(request, response).catch((error: unknown) => {
      if (error instanceof Refusal) return refusal(error.code === 'rejected' ? 400 : 503, error.message);
      logger.error('A shape request failed:', error);
      return refusal(500, "The request failed on the server. The server's log says why.");
    });
    underWay.delete(request);
    // One URL is another shape for each user.
    const common = {
      'content-type': 'application/json',
      'cache-control': 'private, no-store',
      'access-control-expose-headers': EXPOSED,
    };
    // A framework's time limit may have answered already.
    if (!response.headersSent) response.writeHead(status, { ...common, ...headers }).end(body);
  }

  return Object.assign(handle, {
    interrupt(which: (request: Request) => unknown = () => true): number {
      return [...underWay].filter(([request]) => which(request)).map(([, interrupt]) => interrupt()).length;
    },
  });
}
