import { ContextConsumer, createContext } from '@lit/context';
import { ReactiveElement, type PropertyDeclarations, type PropertyValues } from '@lit/reactive-element';
import { missingFile, type LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import type { LiveStateOptions } from '../client/options.ts';
import { leaseLiveState, type Lease } from '../client/shared-states.ts';
import { importFeature, loadFeature, type Waiter } from '../features/load.ts';
import { START_EVENT } from '../features/live-element.ts';
import type { Send } from '../features/navigate.ts';
import type { PageTools } from '../features/persist/field-keeper.ts';
import type { JsonObject } from '../protocol/json.ts';
import { writeAttribute } from '../template/directives/attribute.ts';
import { fieldsOf, nameOf, readField } from '../template/forms/fields.ts';
import { isDirty, recordOf, restoreDraft } from '../template/forms/ownership.ts';
import { View } from '../template/view.ts';
import { isForeign, keepAsking, withInterop } from './interop.ts';
import { listenForRequests, Provider, type LiveContext } from './provider.ts';

const JOIN_OPTIONS = ['params', 'longpoll', 'navigate', 'persist'] as const;
const FEATURE_OPTIONS = ['debug', 'reload', 'navigate', 'persist'] as const;
const importPersist = () => import('../features/persist.ts');
const RENDERED_EVENTS = new Set(['livestate-change', 'livestate-status', 'livestate-reset']);

/** Without its file, the page works as it does without `persist`. The element reports that. */
const restoreSession: LiveStateOptions['persist'] = (...session) =>
  importFeature('persist', importPersist).then(
    ({ restore }) => restore(...session),
    () => undefined,
  );

/** Text that is not JSON is kept, to be reported when the element connects. */
function parseJson(text: string | null): unknown {
  try {
    return text?.trim() ? JSON.parse(text) : undefined;
  } catch {
    return text;
  }
}

/**
 * Joins a channel, renders its content against the state that the server pushes, and sends events back.
 *
 * @tag live-template
 * @attr {string} custom-events - Custom event names for `:send…`, separated by commas. Needed for names with capitals.
 * @attr {boolean} prerender - The server that serves the page fills in the first state.
 * @attr {'connecting' | 'live' | 'offline' | 'error'} status - Set by the element.
 * @fires {CustomEvent} livestate-connect - The first state of a join is on screen.
 * @fires {CustomEvent} livestate-change - A new state is on screen.
 * @fires {CustomEvent} livestate-patch - A patch was applied.
 * @fires {CustomEvent} livestate-reset - The visitor was disconnected or has become someone else, and their content is gone.
 * @fires {CustomEvent} livestate-error - Something failed. The detail is a LiveError.
 * @fires {CustomEvent} livestate-status - The status, or the number of events under way, changed.
 */
export class LiveTemplateElement extends ReactiveElement {
  static override properties: PropertyDeclarations = {
    url: {},
    topic: {},
    params: {
      converter: parseJson,
      hasChanged: (a, b) => (typeof a === 'function' ? a !== b : JSON.stringify(a) !== JSON.stringify(b)),
    },
    longpoll: { type: Boolean },
    navigate: { reflect: true },
    persist: { type: Boolean },
    reload: { type: Boolean },
    debug: { type: Boolean },
    provideContext: { attribute: 'provide-context' },
    consumeContext: { attribute: 'consume-context' },
    // Listed so that a value which is assigned before the tag is defined reaches the setter.
    liveState: { attribute: false, noAccessor: true },
  };

  /** The socket's URL: ws, wss, http, https, or relative to the page. */
  declare url: string | undefined;
  /** The topic to join. */
  declare topic: string | undefined;
  /** Sent with each join: JSON in the attribute; an object, or a function asked at every join, in the property. */
  declare params: LiveStateOptions['params'];
  /** Falls back to long polling where WebSockets are blocked. */
  declare longpoll: boolean | undefined;
  /** Sends links, Back and Forward to the channel's `navigate` hook. With a value, only paths that begin with it. */
  declare navigate: string | undefined;
  /** Drafts, waiting events and the session outlast a reload, a crash and a closed tab. */
  declare persist: boolean | undefined;
  /** Reloads the page after a deploy, once nothing would be lost. */
  declare reload: boolean | undefined;
  /** Shows the inspector, and names the template's mistakes in the console. */
  declare debug: boolean | undefined;
  /** Offers this element's connection to others under this name. */
  declare provideContext: string | undefined;
  /** Uses the connection that another element offers under this name. */
  declare consumeContext: string | undefined;

  /** @internal For the files beside the bundle. */
  declare view: View | undefined;
  #liveState: LiveState | undefined;
  /** What a script has assigned to `liveState`. */
  #assigned: LiveState | undefined;
  /** The assigned or consumed connection. If it is phx-live-state's, `#liveState` is an adapter for it. */
  #borrowed: LiveState | undefined;
  #lease: Lease | undefined;
  #stopAsking: (() => void) | undefined;
  #provider: Provider | undefined;
  #consumer: ContextConsumer<LiveContext, this> | undefined;
  #mistake: LiveError | undefined;
  /** Shown until the join's own: a prerendered state, or that from before the params changed. */
  #lastState: JsonObject | undefined;
  #features: AbortController | undefined;
  #active = false;
  #isPrerendered = false;

  /** The connection. One that is assigned, ours or phx-live-state's, takes the place of `url` and `topic`. */
  get liveState(): LiveState | undefined {
    return this.#assigned ?? this.#borrowed ?? this.#liveState;
  }

  set liveState(liveState: LiveState | { connect(): void } | undefined) {
    if (liveState === this.liveState) return;
    this.#assigned = liveState as LiveState | undefined;
    if (!this.#active) return;
    if (this.state) this.view?.clear();
    this.#disconnect();
    this.#connect();
  }

  /** Connects an assigned `liveState`. The element connects any other by itself. */
  connectLiveState(): void {
    this.liveState?.connect();
  }

  /** The server's state, once there is one. */
  get state(): JsonObject | undefined {
    return this.#liveState?.state;
  }

  get status(): Status {
    return this.#mistake ? 'error' : (this.#liveState?.status ?? (this.#active ? 'connecting' : 'offline'));
  }

  protected override createRenderRoot(): HTMLElement {
    return this;
  }

  override connectedCallback(): void {
    listenForRequests();
    super.connectedCallback();
    if (this.#active) return;
    // At once, so that a child that asks for the context only once gets it.
    this.performUpdate();
    this.#active = true;
    this.#lastState = parseJson(this.getAttribute('first-state')) as JsonObject | undefined;
    this.#isPrerendered ||= !!this.#lastState;
    // Whom the first state was rendered for. It is empty for an anonymous visitor.
    const identity = this.getAttribute('first-identity') ?? undefined;
    this.removeAttribute('first-state');
    this.removeAttribute('first-identity');
    this.#connect(identity === '' ? null : identity);
    this.#liveState?.meet(this.getAttribute('first-version'));
    this.#provide();
    this.#loadFeatures();
    queueMicrotask(this.#startView);
  }

  override disconnectedCallback(): void {
    super.disconnectedCallback();
    // An element that is only being moved is back by then.
    queueMicrotask(() => {
      if (this.isConnected || !this.#active) return;
      this.#active = false;
      const isPrivate = this.#liveState?.identity;
      this.#disconnect();
      this.#provide();
      this.#loadFeatures();
      // Someone else may be signed in by the time that the element is put back.
      if (isPrivate) this.view?.clear();
      else this.view?.stop();
    });
  }

  protected override updated(changed: PropertyValues<this>): void {
    if (!this.#active) return;
    const isElsewhere = changed.has('url') || changed.has('topic') || changed.has('consumeContext');
    if (isElsewhere || JOIN_OPTIONS.some((name) => changed.has(name))) {
      const state = this.state ?? this.#lastState;
      const { identity, membership } = this.#liveState ?? {};
      // New params are how a page joins again when a cookie has changed, and only a new socket carries that.
      if (changed.has('params') && membership?.agreement) membership.pool.retire();
      this.#disconnect();
      if (isElsewhere && state) this.view?.clear();
      else this.#lastState = state;
      this.#connect(isElsewhere ? undefined : identity);
    }
    if (changed.has('provideContext')) this.#provide();
    if (FEATURE_OPTIONS.some((name) => changed.has(name))) this.#loadFeatures();
  }

  #loadFeatures(): void {
    this.#features?.abort();
    const { signal } = (this.#features = new AbortController());
    const send: Send = (name, payload) => this.view?.send(name, undefined, payload);
    const tools: PageTools = {
      fieldsOf,
      nameOf,
      readField,
      isDirty,
      recordOf,
      restoreDraft,
      showFailure: (error) => this.view?.showFailure(error),
    };
    const waiter: Waiter<{
      default(element: HTMLElement, signal: AbortSignal, send: Send, tools: PageTools): void;
    }> = {
      signal,
      onLoad: (feature) => feature.default(this, signal, send, tools),
      onError: (cause) => this.#report(missingFile(cause)),
    };
    if (!this.#active) return;
    this.#dispatch(START_EVENT, [this, signal, tools]);
    if (this.navigate != null) void loadFeature('navigate', () => import('../features/navigate.ts'), waiter);
    if (this.persist) void loadFeature('persist', importPersist, waiter);
    if (this.reload) void loadFeature('reload', () => import('../features/reload.ts'), waiter);
    if (this.debug) void loadFeature('inspector', () => import('../features/inspector.ts'), waiter);
  }

  /** The children are complete only when the page has been parsed, or when a script has added them. */
  readonly #startView = (): void => {
    if (this.view || !this.#active) return;
    if (document.readyState === 'loading') {
      document.addEventListener('readystatechange', this.#startView, { once: true });
    } else if (this.firstElementChild) {
      this.view = new View(this, (error) => this.#report(error), this.#isPrerendered);
      this.#render();
    } else {
      new MutationObserver((_, observer) => {
        observer.disconnect();
        this.#startView();
      }).observe(this, {
        childList: true,
      });
    }
  };

  /** `shown` is the identity of the visitor whose content stays on screen. */
  #connect(shown?: LiveState['identity']): void {
    const { url, topic, params, longpoll, consumeContext } = this;
    if (this.#assigned) this.#borrow(this.#assigned);
    else if (consumeContext && !(url && topic)) {
      const context: LiveContext = createContext(consumeContext);
      this.#consumer = new ContextConsumer(this, {
        context,
        subscribe: true,
        callback: (value) => this.#borrow(value),
      });
      this.#stopAsking = keepAsking(this.#consumer);
    } else {
      try {
        this.#lease = leaseLiveState({
          url: url!,
          topic: topic!,
          params,
          longpoll,
          navigates: this.navigate != null,
          persist: this.persist ? restoreSession : undefined,
        });
        const { liveState } = this.#lease;
        // One that has yet to join resets itself if it turns out to be someone else's.
        if (liveState.identity === undefined) liveState.identity = shown;
        else if (shown !== undefined && shown !== liveState.identity) this.#clear();
        this.#use(liveState);
      } catch (error) {
        const mistake = (this.#mistake = error as LiveError);
        // A script, or an outer template that is waiting for its state, may be about to set what is missing.
        setTimeout(() => {
          const outer = this.parentElement?.closest('live-template');
          if (this.#mistake === mistake && (!outer || outer.state)) this.#report(mistake);
        });
      }
    }
    this.#render();
  }

  #disconnect(): void {
    this.#stopAsking?.();
    this.#consumer?.hostDisconnected();
    this.removeController(this.#consumer!);
    // Still observed, so that events which fail now are reported.
    this.#lease?.release();
    this.#liveState?.observers.delete(this.#observe);
    this.#liveState =
      this.#borrowed =
      this.#lease =
      this.#consumer =
      this.#mistake =
      this.#lastState =
        undefined;
  }

  #borrow(liveState: LiveState | undefined): void {
    this.#borrowed = liveState;
    if (!isForeign(liveState)) return this.#use(liveState);
    withInterop((interop) => {
      if (this.#borrowed === liveState) this.#use(interop.adapt(liveState!));
    });
  }

  #use(liveState: LiveState | undefined): void {
    const previous = this.#liveState;
    if (liveState === previous) return;
    previous?.observers.delete(this.#observe);
    this.#liveState = liveState;
    liveState?.observers.add(this.#observe);
    if (previous?.state) this.view?.clear();
    this.#provider?.offer(liveState);
    this.#render();
  }

  #provide(): void {
    this.#provider?.withdraw();
    const name = this.#active && this.provideContext;
    this.#provider = name ? new Provider(this, name, this.#liveState) : undefined;
    this.#provider?.offer(this.#liveState);
  }

  readonly #observe = (type: string, detail: unknown): void => {
    if (type === 'livestate-reset') this.#clear();
    if (RENDERED_EVENTS.has(type)) this.#render();
    // Once it has a state, the page can show a rejection or an outage. The rest is for its developer.
    const { code } = (type === 'livestate-error' ? detail : {}) as Partial<LiveError>;
    const isForDeveloper = code && ((code !== 'rejected' && code !== 'connection') || !this.state);
    if (isForDeveloper && !this.#consumer) this.#report(detail as LiveError);
    else this.#dispatch(type, detail);
  };

  #clear(): void {
    this.#lastState = undefined;
    this.view?.clear();
  }

  #render(): void {
    const { status, state } = this;
    const liveState = this.#liveState;
    if (this.#lastState && (state || status === 'error')) {
      this.#lastState = undefined;
      if (!state) this.view?.clear();
    }
    this.view?.show({
      liveState,
      status,
      state: state ?? this.#lastState,
      error: this.#mistake ?? liveState?.error,
    });
    writeAttribute(this, 'status', status);
  }

  #report(error: LiveError): void {
    if (error.code !== 'cancelled') console.error(`live-template: ${error.message} [${error.code}]`, this);
    this.#dispatch('livestate-error', error);
  }

  /** A consumer's events do not bubble, or its ancestors would hear each one twice. */
  #dispatch(type: string, detail: unknown): void {
    this.dispatchEvent(new CustomEvent(type, { detail, bubbles: !this.#consumer, composed: true }));
  }
}
