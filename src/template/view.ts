import { isRefusal, LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import { Mirror } from '../state/mirror.ts';
import { openEdits, withEdits } from '../state/optimistic.ts';
import { batch } from '../state/watcher.ts';
import { noteClick } from './forms/double-submit.ts';
import { fieldsOf } from './forms/fields.ts';
import { release } from './forms/ownership.ts';
import { currentOrigin } from './listen.ts';
import { Markup } from './markup.ts';
import { Scope } from './scope.ts';
import { Sender } from './sender.ts';
import { loadForms, loadUploads, NEEDS_FORMS, NEEDS_UPLOADS } from './side-files.ts';
import type { Host, Origin, RootContext } from './types.ts';

/** What a view shows, and where its events go. */
export interface Source {
  liveState?: LiveState;
  state?: object;
  status: Status;
  error?: LiveError;
}

const NO_ERRORS = {};

/** A template's `sendEvent`. Without a payload, it gives a listener that sends the DOM event's. */
function sendEvent(host: Host, name: string, given?: unknown): unknown {
  if (given === undefined) return (event: unknown) => sendEvent(host, name, event ?? {});
  if (!(given instanceof Event)) return host.send(name, currentOrigin, given ?? {});
  const element = (given.currentTarget ?? given.target) as Element;
  return host.send(
    name,
    currentOrigin?.event === given ? currentOrigin : { event: given, element, modifiers: [] },
  );
}

/** A prerendered page may carry the fallback that its first state displaced. */
function takeFallback(element: Element): DocumentFragment {
  const template = element.querySelector<HTMLTemplateElement>(':scope > template[data-fallback]');
  template?.remove();
  return template?.content ?? new DocumentFragment();
}

/** An element's content, kept equal to its source's state. */
export class View {
  readonly #element: Element;
  readonly markup: Markup;
  readonly #onError: (error: LiveError) => void;
  readonly #live = new Mirror({});
  /** Apart from `$live`, so that templates cannot see it. */
  readonly #readiness = new Mirror({});
  readonly #state = new Mirror({}, () => openEdits(this.#source.liveState));
  /** Only for a prerendered element, whose own children are a visitor's content. */
  readonly #fallback: DocumentFragment | undefined;
  #showsFallback = false;
  #pending = 0;
  readonly #forms: Host['forms'];
  sender: Sender;
  /** Changes each state before it is shown. */
  adapt?: (state: object) => object;
  #context: RootContext;
  #source: Source = { status: 'connecting' };

  constructor(element: Element, onError: (error: LiveError) => void, isPrerendered = false) {
    this.#element = element;
    this.#fallback = isPrerendered ? takeFallback(element) : undefined;
    this.markup = new Markup(element);
    this.#onError = onError;

    // The server, which renders the first paint, has no `document` and needs neither file.
    const source = globalThis.document ? this.markup.source : '';
    if (NEEDS_FORMS.test(source)) this.#forms = loadForms(onError);
    if (NEEDS_UPLOADS.test(source)) void loadUploads(onError);
    this.sender = this.#createSender();
    this.#context = this.#createContext(this.sender);

    // Resetting a form, or closing its dialog, is how a visitor throws a draft away.
    const discardDrafts = ({ target }: Event): void => fieldsOf(target as Element).forEach(release);
    const onReset = (event: Event): void => {
      // The fields are reset only after the event, and only if no listener prevents that.
      setTimeout(() => {
        if (!event.defaultPrevented) discardDrafts(event);
      });
    };
    const onClose = (event: Event): void => {
      if (event.target instanceof HTMLDialogElement) discardDrafts(event);
    };
    element.addEventListener('reset', onReset, true);
    element.addEventListener('close', onClose, true);
    element.addEventListener('click', noteClick, true);
  }

  #createSender(): Sender {
    return new Sender(
      () => this.show(),
      (error) => {
        this.show();
        this.#onError(error);
      },
      this.#forms,
    );
  }

  /** Directives keep their sender, so a debounced event that outlasts `clear` cannot reach the next visitor. */
  #createContext(sender: Sender): RootContext {
    const host: Host = {
      report: (message) => this.#onError(new LiveError('template', message)),
      eventType: (name) => this.#eventType(name),
      forms: this.#forms,
      findPart: (id) => this.markup.findPart(id),
      send: (name, origin, payload) => sender.send(this.#source.liveState, name, origin, payload),
    };
    const scope = new Scope({
      state: this.#state,
      provided: {
        $live: this.#live.proxy,
        sendEvent: (name: string, given?: unknown) => sendEvent(host, name, given),
      },
      hasState: () => !!this.#readiness.read('ready'),
    });
    return { host, scope, depth: 0 };
  }

  show(source = this.#source): void {
    this.#source = source;
    const { state, status, liveState } = source;
    const failure = this.sender.failure?.error;
    const pending = liveState?.pending ?? 0;
    if (pending < this.#pending) this.markup.mendLists();
    this.#pending = pending;
    batch(() => {
      this.#live.update({
        status,
        stale: !!liveState?.stale,
        error: source.error ?? failure,
        errors: failure?.errors ?? NO_ERRORS,
        uploads: this.sender.uploads,
        pending: pending + this.sender.unsent,
      });
      this.#readiness.update({ ready: !!state });
      this.#state.update(
        withEdits(liveState, (state && this.adapt?.(state)) ?? state ?? {}) as Record<string, unknown>,
      );
      if (this.#element.isConnected) this.markup.start(this.#context, !!state);
    });
    if (state) this.#showsFallback = false;
    else if (status !== 'error' || isRefusal(source.error)) this.#hidePrerendered();
  }

  /** Shows as `$live.error` the failure of an event that no element of this page sent. */
  showFailure(error: LiveError): void {
    this.sender.failure = { error };
    this.show();
  }

  #hidePrerendered(): void {
    if (!this.#fallback || this.#showsFallback) return;
    this.#showsFallback = true;
    this.#element.replaceChildren(document.importNode(this.#fallback, true));
  }

  /** Stops all directives. The content stays as it is until `show` or `clear`. */
  stop(): void {
    batch(() => this.markup.stop());
    this.#context = this.#createContext(this.sender);
  }

  /** Forgets all that belonged to the last channel or visitor, drafts included. */
  clear(): void {
    // Answers that are still to come go to the old sender, whose failures and uploads nothing shows.
    this.sender.isClosed = true;
    this.sender = this.#createSender();
    this.stop();
    this.markup.restore();
  }

  #eventType(name: string): string {
    const listed = this.#element.getAttribute('custom-events')?.split(/[\s,]+/);
    return listed?.find((type) => type.toLowerCase() === name) ?? name;
  }

  send(name: string, origin?: Origin, payload?: unknown): Promise<unknown> | undefined {
    return this.sender.send(this.#source.liveState, name, origin, payload);
  }
}
