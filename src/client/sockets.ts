import { importFeature } from '../features/load.ts';
import type { PatientPoll } from '../features/longpoll.ts';
import { OFFER, OFFER_DELTAS } from '../protocol/wire.ts';
import { backOff } from '../protocol/back-off.ts';
import { COMPRESSION_OFFER } from '../protocol/compression.ts';
import { canInflate } from './inflate.ts';
import { missingFile, type LiveError } from './live-error.ts';
import { PatientSocket } from './patient-socket.ts';

/** A silent loss is noticed within two of these. */
const HEARTBEAT_MS = 10_000;
const OPEN_TIMEOUT_MS = 10_000;
const FALLBACK_MS = 3_000;
const UPGRADE_RETRY_MS = 30_000;
/** Lets a last long-poll request get out. */
const LONG_POLL_LINGER_MS = 500;

/** Node 20 has no WebSocket of its own, so its entry point supplies one. */
export const platform = { WebSocket: globalThis.WebSocket };

export interface SharedSocket {
  socket: PatientSocket;
  /** Each joined topic, with what to do when the page goes away for good. */
  topics: Map<string, () => void>;
  /** Its connection takes no more joins, because the cookies that it was opened with may be out of date. */
  isRetired: boolean;
  /** Why it cannot fall back to long polling, though it may. */
  pollError?: LiveError;
  release(topic: string): void;
}

function createSocket(url: URL, mayPoll: boolean): SharedSocket {
  const topics = new Map<string, () => void>();
  let failures = 0;
  let pollNext = false;
  let polling = false;
  let timer: ReturnType<typeof setTimeout>;
  let Poll: typeof PatientPoll | undefined;

  async function loadPoll(): Promise<void> {
    try {
      const feature = await importFeature('longpoll', () => import('../features/longpoll.ts'));
      Poll = feature.PatientPoll;
      shared.pollError = undefined;
    } catch (cause) {
      shared.pollError = missingFile(cause);
    }
  }

  /** Long polling is a stopgap: it ends as soon as a WebSocket gets through. */
  function probe(endpoint: string, poll: WebSocket): void {
    if (poll.readyState > 1) return;
    const trial = new platform.WebSocket(endpoint);
    trial.onerror = () => undefined;
    trial.onopen = () => {
      trial.close();
      if (poll.readyState < 2) poll.close();
    };
    setTimeout(() => trial.close(), FALLBACK_MS);
    timer = setTimeout(probe, UPGRADE_RETRY_MS, endpoint, poll);
  }

  // phoenix's own fallback never goes back to WebSockets, and it waits for ever on one that does not open.
  function openTransport(endpoint: string): WebSocket {
    // The file travels while the first WebSocket is tried. Until it is here, every try is a WebSocket.
    if (mayPoll && !Poll) void loadPoll();
    polling = pollNext && !!Poll;
    pollNext = mayPoll && !polling;
    const transport = polling
      ? (new Poll!(endpoint) as unknown as WebSocket)
      : new platform.WebSocket(endpoint);
    clearTimeout(timer);
    timer = setTimeout(
      () => (!transport.readyState ? transport.close() : polling && probe(endpoint, transport)),
      mayPoll ? FALLBACK_MS : OPEN_TIMEOUT_MS,
    );
    return transport;
  }

  // Added before phoenix's own listener, which closes the socket.
  globalThis.addEventListener?.(
    'pagehide',
    ({ persisted }) => persisted || topics.forEach((leave) => leave()),
  );

  const socket = new PatientSocket(url.origin + url.pathname.replace(/(\/websocket)?\/*$/, ''), {
    transport: openTransport,
    params: {
      ...Object.fromEntries(url.searchParams),
      [OFFER]: OFFER_DELTAS,
      ...(canInflate() && { [COMPRESSION_OFFER]: 1 }),
    },
    heartbeatIntervalMs: HEARTBEAT_MS,
    reconnectAfterMs: () => backOff(failures++, 200, 5_000),
    reconnectWhenHidden: true,
    // Without a store of its own, phoenix reads sessionStorage, which throws in a sandboxed frame.
    sessionStorage: {},
  });
  socket.onOpen(() => void (pollNext = false));
  socket.onMessage(() => void (failures = 0));

  function closeIfUnused(): void {
    if (topics.size) return;
    clearTimeout(timer);
    failures = 0;
    pollNext = false;
    socket.disconnect();
  }

  function release(topic: string): void {
    topics.delete(topic);
    setTimeout(closeIfUnused, polling ? LONG_POLL_LINGER_MS : 0);
  }

  const shared: SharedSocket = { socket, topics, isRetired: false, release };
  socket.onOpen(() => void (shared.isRetired = false));
  return shared;
}

/** The sockets to one URL. A phoenix `Socket` leaves listeners on the window for good, so each is used again. */
export class SocketPool {
  static readonly #pools = new Map<string, SocketPool>();
  readonly #sockets: SharedSocket[] = [];

  static for(url: URL, mayPoll: boolean): SocketPool {
    const key = `${mayPoll} ${url.href}`;
    const pool = this.#pools.get(key) ?? new SocketPool(url, mayPoll);
    this.#pools.set(key, pool);
    return pool;
  }

  private constructor(
    readonly url: URL,
    private readonly mayPoll: boolean,
  ) {}

  /** Phoenix closes the first of two joins of a topic, so a second one gets another socket. */
  socketFor(topic: string): SharedSocket {
    let shared = this.#sockets.find(
      ({ socket, topics, isRetired }) => !topics.has(topic) && !(isRetired && socket.isConnected()),
    );
    if (!shared) {
      shared = createSocket(this.url, this.mayPoll);
      this.#sockets.push(shared);
    }
    return shared;
  }

  /** Later joins get a new connection, which carries today's cookies. What is joined stays where it is. */
  retire(): void {
    for (const shared of this.#sockets) shared.isRetired = true;
  }
}
