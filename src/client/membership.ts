import {
  CLOSE,
  EXTRAS,
  JOIN,
  LEAVE,
  REFRESH,
  REJOIN,
  REPLY,
  STATE,
  UNAUTHORIZED,
  UNMATCHED_TOPIC,
  URL_PARAM,
} from '../protocol/wire.ts';
import type { Agreement, ErrorCode, Farewell, JoinExtras } from '../protocol/wire.ts';
import { backOff } from '../protocol/back-off.ts';
import { isRefusal, LiveError, reasonOf } from './live-error.ts';
import { checkParams, type LiveStateOptions } from './options.ts';
import { SocketPool, type SharedSocket } from './sockets.ts';

const JOIN_TIMEOUT_MS = 30_000;

/** One try at joining. It ends with the connection that carried it. */
interface Join {
  ref: string;
  conn: WebSocket | null;
  isAccepted: boolean;
}

interface Frame {
  topic: string;
  event: string;
  payload: unknown;
  ref?: string;
  join_ref?: string;
}

type JoinReply = { status: 'ok'; response?: Partial<Agreement> } | { status: 'error'; response?: unknown };

export interface Member {
  /** Of the state that the member holds, if the server counts revisions. */
  revision(): number | undefined;
  joined(resumed: boolean): void;
  received(event: string, payload: unknown, ref?: string): void;
  /** The join is over, and another will be tried. */
  lost(error?: LiveError, farewell?: Farewell): void;
}

/** Keeps one topic joined. It has no phoenix `Channel`, whose retries, timeouts and buffer would compete with ours. */
export class Membership {
  agreement: Agreement | undefined;
  /** Failed joins since the last state. */
  tries = 0;
  readonly options: LiveStateOptions;
  readonly #member: Member;
  readonly pool: SocketPool;
  /** None during the wait after a refusal or a `disconnect`. */
  shared: SharedSocket | undefined;
  #listeners: string[] = [];
  #current: Join | undefined;
  #timer: ReturnType<typeof setTimeout> | undefined;
  #attempt = 0;
  /** The refresh that has no answer yet. */
  #refresh: object | undefined;

  constructor(url: URL, options: LiveStateOptions, member: Member) {
    this.options = options;
    this.#member = member;
    this.agreement = options.resume;
    this.pool = SocketPool.for(url, !!options.longpoll);
    this.#takeSocket();
    // The visitor may have signed in while they were in another tab or window.
    globalThis.document?.addEventListener('visibilitychange', this.#onReturn);
    globalThis.addEventListener?.('focus', this.#onReturn);
  }

  readonly #onReturn = (): void => {
    if (document.visibilityState === 'visible') this.retryIfRefused();
  };

  #takeSocket(): void {
    const { topic } = this.options;
    this.shared = this.pool.socketFor(topic);
    const { socket, topics } = this.shared;
    topics.set(topic, () => {
      if (!this.options.persist) this.send(LEAVE);
    });
    this.#listeners = [
      socket.onOpen(() => void this.#join()),
      socket.onError(() => this.#member.lost(this.#unreachable())),
      socket.onMessage((frame) => this.#receive(frame as Frame)),
    ];
    socket.lossListeners.add(this.#onLoss);
    socket.connect();
    void this.#join();
  }

  #unreachable(): LiveError {
    const message = `Cannot reach ${this.pool.url.host}. Check url, and that the server runs and allows this origin.`;
    const pollError = this.shared?.pollError;
    return new LiveError(
      'connection',
      pollError ? `${message} No long polling: ${pollError.message}` : message,
    );
  }

  #releaseSocket(): void {
    this.shared?.socket.off(this.#listeners);
    this.shared?.socket.lossListeners.delete(this.#onLoss);
    this.shared?.release(this.options.topic);
    this.shared = undefined;
  }

  async #join(): Promise<void> {
    const socket = this.shared?.socket;
    const { params = {}, navigates } = this.options;
    if (this.#current || !socket?.isConnected()) return;
    clearTimeout(this.#timer);
    const attempt = ++this.#attempt;
    let payload: object;
    try {
      const given = checkParams(await (typeof params === 'function' ? params() : params));
      const { session, identity } = this.agreement ?? {};
      const extras: JoinExtras | undefined = session
        ? { resume: session, identity, revision: this.#member.revision() }
        : undefined;
      const url = navigates ? location.pathname + location.search : undefined;
      payload = JSON.parse(JSON.stringify({ [URL_PARAM]: url, ...given, [EXTRAS]: extras })) as object;
    } catch (error) {
      if (attempt === this.#attempt) this.retry(new LiveError('config', `params failed: ${String(error)}`));
      return;
    }
    if (attempt !== this.#attempt || !socket.isConnected()) return;

    const join = { ref: socket.makeRef(), conn: socket.conn, isAccepted: false };
    this.#current = join;
    socket.loading.add(this);
    // The answer may be on its way over a slow line, so time alone does not end the join.
    this.#timer = setTimeout(() => socket.ping(() => this.#giveUpJoin(join)), JOIN_TIMEOUT_MS);
    this.send(JOIN, payload, join.ref);
  }

  #receive({ topic, event, payload, ref, join_ref: joinRef }: Frame): void {
    const join = this.#current;
    if (!join || topic !== this.options.topic) return;
    // Meant for an earlier join. A broadcast names no join.
    if (joinRef && joinRef !== join.ref) return;
    // From a plain LiveState server, `REJOIN` means that the channel has crashed, which the member deals with.
    if (event === CLOSE || (event === REJOIN && this.agreement))
      return this.#rejoin(undefined, payload as Farewell);
    if (event === REPLY && ref === join.ref) return this.#settleJoin(join, payload as JoinReply);
    if (event === STATE) this.#refresh = undefined;
    this.#member.received(event, payload, ref);
    if (event === STATE) this.shared?.socket.stopLoading(this);
  }

  #settleJoin(join: Join, { status, response }: JoinReply): void {
    if (status !== 'ok') return this.retry(refusal(this.options.topic, response));
    join.isAccepted = true;
    clearTimeout(this.#timer);
    const agreed = response?.session && response.frameBytes;
    this.agreement = agreed ? (response as Agreement) : undefined;
    this.#member.joined(!!this.agreement?.resumed);
  }

  readonly #onLoss = (conn: WebSocket | null): void => {
    if (this.#current?.conn === conn) this.#rejoin();
  };

  /** Runs when a later heartbeat has been answered, which shows that the join's answer is not just held up. */
  #giveUpJoin(join: Join): void {
    if (join !== this.#current || join.isAccepted) return;
    this.send(LEAVE);
    this.#rejoin();
  }

  send(event: string, payload: unknown = {}, ref?: string): void {
    const socket = this.shared?.socket;
    if (!this.#current || !socket?.isConnected()) return;
    const { topic } = this.options;
    if (event === REFRESH) this.#refresh = {};
    socket.push({ topic, event, payload, ref: ref ?? socket.makeRef(), join_ref: this.#current.ref });
  }

  /** `onAnswer` runs when a heartbeat that is sent now comes back. */
  ping(onAnswer: () => void): void {
    this.shared?.socket.ping(onAnswer);
  }

  /** Joins again, soon, or much later after a refusal. The server is not told, so the visitor can resume. */
  retry(error?: LiveError, farewell?: Farewell): void {
    const refresh = this.#refresh;
    if (error || !refresh) return this.#rejoin(error, farewell);
    // The state that was asked for may be on its way. If so, it arrives before the answer to a heartbeat.
    this.ping(() => {
      if (refresh === this.#refresh) this.#rejoin();
    });
  }

  #rejoin(error?: LiveError, farewell?: Farewell): void {
    const wasAccepted = this.#current?.isAccepted;
    this.#drop();
    const wait = error ? backOff(this.tries++, 4_000, 60_000) : backOff(this.tries++, 200, 10_000);
    // The page drops this visitor, so there is nobody to resume.
    if (farewell?.disconnected || (isRefusal(error) && this.agreement?.identity)) this.agreement = undefined;
    // An `authorize` that throws on a missing cookie has refused too, though its code is `failed`.
    if (farewell?.disconnected || isRefusal(error) || (error?.code === 'failed' && !wasAccepted)) {
      this.pool.retire();
      this.#releaseSocket();
    }
    this.#timer = setTimeout(() => (this.shared ? void this.#join() : this.retryIfRefused()), wait);
    this.#member.lost(error, farewell);
  }

  /** Cuts short the wait after a refusal. Cookies travel only when a socket opens, so it takes a new one. */
  retryIfRefused(): void {
    if (this.shared) return;
    clearTimeout(this.#timer);
    this.pool.retire();
    this.#takeSocket();
  }

  #drop(): void {
    this.#current = undefined;
    this.#refresh = undefined;
    this.shared?.socket.stopLoading(this);
    this.#attempt++;
    clearTimeout(this.#timer);
  }

  leave(): void {
    this.send(LEAVE);
    this.#drop();
    // The join that takes the place of a refused one needs today's cookies too.
    if (!this.shared) this.pool.retire();
    this.#releaseSocket();
    globalThis.document?.removeEventListener('visibilitychange', this.#onReturn);
    globalThis.removeEventListener?.('focus', this.#onReturn);
  }
}

const JOIN_ADVICE: Partial<Record<ErrorCode, string>> = {
  refused: " The channel's authorize turned this visitor away. Check params and cookies.",
  rejected: ' The channel called reject. Check params and cookies.',
  failed: " The channel's authorize or state threw. Check params, cookies and the server's log.",
};

export function refusal(topic: string, response: unknown): LiveError {
  const reason = reasonOf(response) ?? UNAUTHORIZED;
  const code = (response as Partial<LiveError> | undefined)?.code ?? 'refused';
  if (reason === UNMATCHED_TOPIC) {
    return new LiveError(
      'unknown-topic',
      `No channel matches "${topic}". Check topic, or add the channel to the server.`,
    );
  }
  const advice = JOIN_ADVICE[code] ?? '';
  return new LiveError(code, `Joining "${topic}" was refused (${reason}).${advice}`);
}
