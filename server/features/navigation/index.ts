import { randomUUID } from 'node:crypto';
import { unescape } from 'node:querystring';
import { NAVIGATE, URL_PARAM, type Page } from '../../../src/protocol/wire.ts';
import type { AnyChannel, Place, Unchecked } from '../../channel.ts';
import { quote, Refusal } from '../../common/failure.ts';
import type { AnyContext, Call, ChannelExtension, Plugin } from '../../core/plugin.ts';

const SITE = 'http://site.invalid';
const MAX_REDIRECTS = 10;
const LONGEST_URL = 8_192;

/** A client's URL is always a path on this site, whatever it looks like. */
function readUrl(given: unknown): URL {
  if (typeof given === 'string' && given.startsWith('/') && given.length <= LONGEST_URL)
    return new URL(SITE + given);
  throw new Refusal(
    'bad-payload',
    `The URL must be a path such as /products, of ${LONGEST_URL} characters at most.`,
  );
}

function placeOf({ pathname, searchParams }: URL): Place {
  const place = {
    path: pathname,
    segments: pathname.split('/').filter(Boolean).map(unescape),
    query: Object.fromEntries([...searchParams].filter(([name]) => name !== '__proto__')),
    searchParams,
  };
  // It is not JSON, and a hook may put the whole place in the state.
  return Object.defineProperty(place, 'searchParams', { enumerable: false });
}

const pageOf = (context: AnyContext): Page => (context.state.$page ??= { url: '/', path: '/' }) as Page;

/** The navigation of one turn. The visitor's place is in `state.$page`, so it is sent and rolled back like any state. */
class Navigation {
  /** Where the channel's `navigate` hook has yet to take the visitor. */
  #next: URL | undefined;
  #isInHook = false;

  constructor(
    private readonly channel: AnyChannel,
    private readonly call: Call,
  ) {}

  get #isJoining(): boolean {
    return this.call.kind === 'hook' && this.call.name === 'join';
  }

  readonly actions: Pick<AnyContext, 'navigate' | 'setTitle' | 'notFound'> = {
    setTitle: (title) => void (pageOf(this.call.context).title = String(title)),
    notFound: () => void (pageOf(this.call.context).notFound = true),
    navigate: (url, { replace = false } = {}) => {
      const page = pageOf(this.call.context);
      const target = new URL(url, SITE + page.url);
      const isAway = target.origin !== SITE;
      if (isAway && !/^https?:\/\//.test(url))
        throw new TypeError(`navigate takes a path, or a whole http(s) URL, and not ${quote(url)}.`);
      // A redirect takes the place of the URL that was asked for, so that Back does not bounce.
      page.move = {
        id: randomUUID(),
        hash: target.hash,
        replace: this.#isInHook ? (page.move?.replace ?? true) : replace || this.#isJoining,
        ...(isAway && { away: target.href }),
      };
      this.#next = isAway ? undefined : target;
    },
  };

  /** Runs a handler, and then the hook for wherever that has led. */
  async around(run: () => unknown): Promise<void> {
    if (this.#isJoining) this.#next = readUrl(this.call.context.params[URL_PARAM] ?? '/');
    await run();
    await this.#runHook();
  }

  /** The page has gone to another URL. */
  follow(url: unknown): Promise<void> {
    this.#next = readUrl(url);
    delete pageOf(this.call.context).move;
    return this.#runHook();
  }

  async #runHook(): Promise<void> {
    const { context } = this.call;
    this.#isInHook = true;
    for (let redirects = 0; this.#next; redirects++) {
      const url: URL = this.#next;
      if (redirects > MAX_REDIRECTS)
        throw new Error(`The navigate hook redirects in a circle, at ${quote(url.pathname)}.`);
      this.#next = undefined;
      const page = Object.assign(pageOf(context), { url: url.pathname + url.search, path: url.pathname });
      delete page.notFound;
      await this.channel.navigate!(placeOf(url), context);
    }
  }
}

function withHook(channel: AnyChannel): ChannelExtension {
  const navigations = new WeakMap<Call, Navigation>();
  return {
    stateKeys: ['$page'],
    events: { [NAVIGATE]: (call) => navigations.get(call)!.follow((call.payload as Unchecked).url) },
    context(call) {
      const started = new Navigation(channel, call);
      navigations.set(call, started);
      return started.actions;
    },
    around: (call, run) => navigations.get(call)!.around(run),
  };
}

function needsHook(): never {
  throw new TypeError('navigate, setTitle and notFound need a channel with a navigate hook. Add one.');
}

function refuseNavigation(): never {
  throw new Refusal(
    'unknown-event',
    'The element has navigate, and its channel has no navigate hook. Add one.',
  );
}

const WITHOUT_HOOK: ChannelExtension = {
  events: { [NAVIGATE]: refuseNavigation },
  context: () => ({ navigate: needsHook, setTitle: needsHook, notFound: needsHook }),
};

/** Gives a channel's `navigate` hook the page's URL, and lets handlers change it. */
export const navigation = (): Plugin => ({
  channelHooks: ['navigate'],
  extendChannel: (channel) => (channel.navigate ? withHook(channel) : WITHOUT_HOOK),
});
