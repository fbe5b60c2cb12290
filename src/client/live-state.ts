import { applyPatch, toStandard, type Operation, type WireOperation } from '../protocol/json-patch.ts';
import { isRecord, type Json, type JsonObject } from '../protocol/json.ts';
import {
  ERROR,
  parseEventRef,
  PATCH,
  REFRESH,
  REJOIN,
  REPLY,
  STATE,
  TROUBLE,
  type Failure,
  type Farewell,
} from '../protocol/wire.ts';
import { ImpliedAnswers } from './implied-answers.ts';
import { isRefusal, LiveError, toError } from './live-error.ts';
import { Membership, type Member } from './membership.ts';
import { checkOptions, type LiveStateOptions } from './options.ts';
import { Outbox } from './outbox.ts';

/** `live` means joined and holding state. `offline` and `error` keep the last state, and keep trying. */
export type Status = 'connecting' | 'live' | 'offline' | 'error';

export interface LiveStateEventMap<State = JsonObject> {
  /** The first state of a join has arrived. */
  'livestate-connect': CustomEvent<{ state: State }>;
  'livestate-change': CustomEvent<{ state: State; version: number }>;
  'livestate-patch': CustomEvent<{ patch: Operation[]; version: number }>;
  /** The visitor was disconnected or has become someone else. The state is gone, until the next join's. */
  'livestate-reset': CustomEvent<null>;
  'livestate-error': CustomEvent<LiveError>;
  'livestate-status': CustomEvent<{ status: Status; pending: number }>;
}

/** Every field that a server's message may have. */
interface Message extends Partial<Failure> {
  state: JsonObject;
  patch: WireOperation[];
  version: number;
  status: string;
  response?: Partial<Failure> & { reply?: unknown };
}

const REFRESH_TIMEOUT_MS = 3_000;

/** The version of each server that this page first met, by the socket's URL. */
const firstVersions: Record<string, string | null> = {};

export interface LiveState<State = JsonObject> {
  addEventListener<Type extends keyof LiveStateEventMap>(
    type: Type,
    listener: (event: LiveStateEventMap<State>[Type]) => void,
    options?: AddEventListenerOptions | boolean,
  ): void;
  addEventListener(
    type: string,
    listener: ((event: CustomEvent) => void) | EventListenerOrEventListenerObject | null,
    options?: AddEventListenerOptions | boolean,
  ): void;
}

/** A copy of one channel's state that keeps itself current, and the way to send the channel events. */
// eslint-disable-next-line @typescript-eslint/no-unsafe-declaration-merging
export class LiveState<State = JsonObject> extends EventTarget {
  /** Undefined until the first state, and after a reset. Each change makes a new object; do not change it yourself. */
  state: State | undefined;
  status: Status = 'connecting';
  /** What keeps it from being live, or keeps a live query from being current. */
  error: LiveError | undefined;
  /** @internal They hear every event, whatever its name, before any listener does. */
  readonly observers = new Set<(type: string, detail: unknown) => void>();
  readonly #options: LiveStateOptions;
  /** @internal The socket's URL. */
  readonly endpoint: URL;
  /** @internal */
  readonly outbox = new Outbox();
  /** @internal Between `connect` and `disconnect`. */
  membership: Membership | undefined;
  /** @internal Whose the last join was: a hash, or null for nobody's. Undefined before the first join. */
  identity: string | null | undefined;
  /** @internal The last join met another version of the server than this page first did. */
  stale = false;
  /** While set, events fail with it at once. */
  #refusal: LiveError | undefined;
  #version = 0;
  /** The revision of the last state or patch that came, and that of `state`. A resume starts from the latter. */
  #lastRevision = NaN;
  #revision: number | undefined;
  #refreshTimer: ReturnType<typeof setTimeout> | undefined;
  readonly #implied = new ImpliedAnswers(this.outbox);

  /** Throws a `LiveError` if an option cannot work. */
  constructor(options: LiveStateOptions) {
    super();
    this.endpoint = checkOptions(options);
    this.#options = options;
  }

  /** How many events have no answer yet. */
  get pending(): number {
    return this.outbox.entries.size;
  }

  /** Joins the channel. After a refusal, it tries again without the wait. */
  connect(): void {
    // The test client's membership never waits, so it lacks this method.
    if (this.membership) return this.membership.retryIfRefused?.();
    this.#refusal = undefined;
    this.membership = this.join({
      revision: () => this.#revision,
      joined: (resumed) => this.#joined(resumed),
      received: (event, payload, ref) => this.#receive(event, payload as Message, ref),
      lost: (error, farewell) => this.#lost(error, farewell),
    });
    this.#setStatus('connecting');
  }

  /** @internal Notes the server's version, unless it is null, and tells whether the page met another before. */
  meet(version: string | null): boolean {
    const url = this.endpoint;
    return (firstVersions[url.origin + url.pathname] ??= version) !== version;
  }

  #joined(resumed: boolean): void {
    this.stale = this.meet(this.membership?.agreement?.version ?? '');
    const former = this.identity;
    this.identity = this.membership?.agreement?.identity ?? null;
    this.#refusal = undefined;
    this.#lastRevision = this.membership?.agreement?.revision ?? NaN;
    if (!resumed) this.#revision = undefined;
    if (former !== undefined && former !== this.identity) {
      this.#reset(new LiveError('disconnected', 'Not sent: the visitor has signed in or out since.'));
    } else if (!resumed) this.outbox.abandon();
  }

  #lost(error?: LiveError, farewell?: Farewell): void {
    this.#interrupt(farewell?.received);
    if (farewell?.disconnected) {
      return this.#reset(new LiveError('disconnected', 'Not sent: the server has ended this visit.'));
    }
    if (error && isRefusal(error) && this.identity) {
      this.identity = null;
      this.#reset(error);
    }
    this.#setStatus(error && error.code !== 'connection' ? 'error' : 'offline', error);
    // Waiting is unlikely to mend these, so events must not seem to be on their way.
    if (isRefusal(error) || error?.code === 'unknown-topic') {
      this.#refusal = error;
      this.outbox.abandon(error);
    }
  }

  /** Drops all that was the former visitor's. Their waiting events fail with `reason`. */
  #reset(reason: LiveError): void {
    this.state = undefined;
    this.error = undefined;
    this.status = 'connecting';
    this.#dispatch('livestate-reset', null);
    this.outbox.abandon(reason);
    this.announce();
  }

  /** @internal The test client joins without a socket. */
  protected join(member: Member): Membership {
    return new Membership(this.endpoint, this.#options, member);
  }

  /** Leaves the channel. Events that have no answer yet fail. */
  disconnect(): void {
    this.membership?.leave();
    this.membership = undefined;
    this.#interrupt();
    this.#setStatus('offline');
    this.outbox.abandon((this.#refusal = new LiveError('disconnected', 'Not sent: disconnected.')));
  }

  /**
   * Sends an event, now or as soon as the channel is joined. Resolves with the handler's reply, after the
   * state shows the handler's work, or rejects with a `LiveError`. The promise may be ignored.
   */
  pushEvent<Reply = unknown>(name: string, payload?: unknown): Promise<Reply>;
  /** @internal `revoke` hears if a plain LiveState server's seeming answer turns out to be none. */
  pushEvent(name: string, payload: unknown, revoke: (error: LiveError) => void): Promise<unknown>;
  pushEvent<Reply>(name: string, payload?: unknown, revoke?: (error: LiveError) => void): Promise<Reply> {
    const answer = new Promise<Reply>((resolve, reject) => {
      const settle = (error?: LiveError, reply?: unknown): void => {
        if (error) reject(error);
        else resolve(reply as Reply);
        this.announce(error);
      };
      if (this.#refusal) return settle(this.#refusal);
      try {
        // A copy, so that a resend carries what was pushed.
        this.outbox.add({ name, payload: JSON.parse(JSON.stringify(payload ?? {})), settle, revoke });
      } catch (error) {
        settle(new LiveError('bad-payload', `The payload of "${name}" must be JSON: ${String(error)}`));
      }
    });
    answer.catch(() => undefined);
    this.#flush();
    this.announce();
    return answer;
  }

  /** As in phx-live-state, this also sends the event with its `detail`, unless it is one of the `livestate-…` events. */
  override dispatchEvent(event: Event): boolean {
    if (!event.type.startsWith('livestate-')) void this.pushEvent(event.type, (event as CustomEvent).detail);
    return super.dispatchEvent(event);
  }

  #flush(): void {
    const membership = this.membership;
    if (this.status !== 'live' || !membership) return;
    const frameBytes = membership.agreement?.frameBytes ?? Infinity;
    this.outbox.flush(this.#options.topic, frameBytes, (...frame) => {
      if (!membership.agreement) membership.ping(this.#implied.noteSend());
      membership.send(...frame);
    });
  }

  #interrupt(received?: number): void {
    clearTimeout(this.#refreshTimer);
    this.#refreshTimer = undefined;
    this.#implied.interrupt();
    this.outbox.interrupt(received);
  }

  #receive(event: string, message: Message, ref?: string): void {
    if (event === STATE || event === PATCH) this.#lastRevision++;
    if (event === STATE) this.#replace(message);
    else if (event === PATCH) this.#patch(message);
    else if (event === REPLY) {
      const id = parseEventRef(ref)?.[0];
      const { status, response = {} } = message;
      const error = status === 'ok' ? undefined : toError(response);
      if (id) this.outbox.settle(this.outbox.find(id), error, response.reply);
    } else if (event === TROUBLE) this.#setStatus(this.status, message.code && toError(message));
    else if (event === ERROR) this.#failed(toError(message));
    else if (event === REJOIN) this.#crashed();
    else this.#dispatch(event, message);
  }

  #failed(error: LiveError): void {
    if (this.status !== 'live') this.membership!.retry(error);
    else if (this.membership!.agreement || !this.#implied.noteError(error))
      this.#dispatch('livestate-error', error);
  }

  #crashed(): void {
    if (this.status !== 'live')
      return this.#failed(toError("The channel crashed before its first state. Check the server's log."));
    this.#implied.interrupt(true);
    this.membership?.retry();
  }

  /** The state after a patch, or nothing if the patch does not apply. */
  #patched(patch: WireOperation[]): JsonObject | undefined {
    try {
      const state = applyPatch(this.state as Json, patch);
      return isRecord(state) ? state : undefined;
    } catch {
      return undefined;
    }
  }

  #replace({ state: whole, patch, version }: Message): void {
    // After a resume, the server may send only what this client lacks.
    const state = patch ? this.#patched(patch) : whole;
    this.#revision = undefined;
    if (patch && !state) return this.membership!.retry();
    const first = this.status !== 'live';
    if (!first && !this.#refreshTimer && !this.membership!.agreement) this.#implied.noteState();
    clearTimeout(this.#refreshTimer);
    this.#refreshTimer = undefined;
    this.membership!.tries = 0;
    this.state = state as State;
    if (first) {
      this.#setStatus('live');
      this.#flush();
      this.#dispatch('livestate-connect', { state });
    }
    this.#changed(version);
  }

  #patch({ patch, version }: Message): void {
    if (this.status !== 'live') return;
    if (!this.membership!.agreement) this.#implied.noteState();
    if (this.#refreshTimer) return;
    const state = version === this.#version + 1 || version === 0 ? this.#patched(patch) : undefined;
    if (state) {
      this.state = state as State;
      this.#dispatch('livestate-patch', { patch: toStandard(patch, state), version });
      this.#changed(version);
    } else {
      this.membership!.send(REFRESH);
      this.#refreshTimer = setTimeout(() => this.membership!.retry(), REFRESH_TIMEOUT_MS);
    }
  }

  #changed(version: number): void {
    this.#version = version;
    this.#revision = Number.isNaN(this.#lastRevision) ? undefined : this.#lastRevision;
    this.#dispatch('livestate-change', { state: this.state, version });
    this.#implied.settle();
  }

  #setStatus(status: Status, error?: LiveError): void {
    // One report for each trouble, however often it is retried.
    const isNew = error && error.message !== this.error?.message;
    if (status === this.status && !isNew && (error || status !== 'live')) return;
    this.status = status;
    this.error = error;
    this.announce(isNew ? error : undefined);
  }

  /** @internal Tells the status, and of an event that has failed. */
  announce(failure?: LiveError): void {
    this.#dispatch('livestate-status', { status: this.status, pending: this.pending });
    if (failure) this.#dispatch('livestate-error', failure);
  }

  #dispatch(type: string, detail: unknown): void {
    for (const observer of [...this.observers]) observer(type, detail);
    super.dispatchEvent(new CustomEvent(type, { detail }));
  }
}
