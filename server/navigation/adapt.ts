import { randomUUID } from 'node:crypto';
import { unescape } from 'node:querystring';
import { NAVIGATE, URL_PARAM, type Page } from '../../src/protocol/wire.ts';
import type { AnyChannel, Place, Unchecked } from '../channel.ts';
import { quote, Refusal } from '../core/failure.ts';
import type { AnyContext } from '../core/turn.ts';

const SITE = 'http://site.invalid';
const MOST_MOVES = 10;
const LONGEST_URL = 8_192;

type Handler = (payload: Unchecked, context: AnyContext) => unknown;

/** A client's URL is always a path on this site, whatever it looks like. */
function readUrl(given: unknown): URL {
  if (typeof given === 'string' && given.startsWith('/') && given.length <= LONGEST_URL)
    return new URL(SITE + given);
  throw new Refusal(
    'bad-payload',
    `The URL must be a path such as /products, of ${LONGEST_URL} characters at most.`,
  );
}

const placeOf = ({ pathname, searchParams }: URL): Place => ({
  path: pathname,
  segments: pathname.split('/').filter(Boolean).map(unescape),
  query: Object.fromEntries([...searchParams].filter(([name]) => name !== '__proto__')),
});

const pageOf = (context: AnyContext): Page => (context.state.$page ??= { url: '/', path: '/' }) as Page;

/** Runs a handler with `navigate`, `setTitle` and `notFound`, and then the hook for wherever that has led. */
async function withMoves(
  channel: AnyChannel,
  context: AnyContext,
  handler: () => unknown,
  next?: URL,
): Promise<void> {
  let isInHook = false;
  context.setTitle = (title) => void (pageOf(context).title = String(title));
  context.notFound = () => void (pageOf(context).notFound = true);
  context.navigate = (url, { replace = false } = {}) => {
    const page = pageOf(context);
    const target = new URL(url, SITE + page.url);
    const isAway = target.origin !== SITE;
    if (isAway && !/^https?:\/\//.test(url))
      throw new TypeError(`navigate takes a path, or a whole http(s) URL, and not ${quote(url)}.`);
    // A redirect takes the place of the URL that was asked for, so that Back does not bounce.
    page.move = {
      id: randomUUID(),
      hash: target.hash,
      replace: isInHook ? (page.move?.replace ?? true) : replace || isJoining,
      ...(isAway && { away: target.href }),
    };
    next = isAway ? undefined : target;
  };
  const isJoining = !!next;
  await handler();
  isInHook = true;
  for (let moves = 0; next; moves++) {
    if (moves > MOST_MOVES)
      throw new Error(`The navigate hook redirects in a circle, at ${quote(next.pathname)}.`);
    const url: URL = next;
    next = undefined;
    const page = Object.assign(pageOf(context), { url: url.pathname + url.search, path: url.pathname });
    delete page.notFound;
    await channel.navigate!(placeOf(url), context);
  }
}

const mapValues = <T>(object: Record<string, T> | undefined, change: (value: T) => T): Record<string, T> =>
  Object.fromEntries(Object.entries(object ?? {}).map(([name, value]) => [name, change(value)]));

function refuseNavigation(): never {
  throw new Refusal(
    'unknown-event',
    'The element has navigate, and its channel has no navigate hook. Add one.',
  );
}

/** Keeps a visitor's place in `state.$page`, so that it is sent, rolled back and resumed like any other state. */
export function withNavigation(channel: AnyChannel): AnyChannel {
  if (!channel.navigate) return { ...channel, events: { ...channel.events, [NAVIGATE]: refuseNavigation } };
  const moving =
    (handler: Handler, owner: unknown): Handler =>
    (payload, context) =>
      withMoves(channel, context, () => handler.call(owner, payload, context));
  const events = mapValues(channel.events as Record<string, Handler | { handle: Handler }>, (event) =>
    typeof event === 'function'
      ? moving(event, channel.events)
      : { ...event, handle: moving(event.handle, event) },
  );
  events[NAVIGATE] = ({ url }, context) =>
    withMoves(channel, context, () => delete pageOf(context).move, readUrl(url));
  return {
    ...channel,
    events,
    messages: mapValues(channel.messages, (message) => moving(message as Handler, channel.messages)),
    join: (context: AnyContext) =>
      withMoves(channel, context, () => channel.join?.(context), readUrl(context.params[URL_PARAM] ?? '/')),
    view:
      channel.view &&
      ((parts) => ({ ...(channel.view!(parts) as object), $page: (parts.state as Unchecked).$page as Page })),
  };
}
