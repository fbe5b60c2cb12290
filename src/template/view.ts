import { LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import { Mirror } from '../state/mirror.ts';
import { withEdits } from '../state/optimistic.ts';
import { batch } from '../state/watcher.ts';
import { noteClick } from './forms/double-submit.ts';
import { fieldsOf } from './forms/fields.ts';
import { release } from './forms/ownership.ts';
import { currentOrigin } from './listen.ts';
import { Markup } from './markup.ts';
import { Scope, type Ground } from './scope.ts';
import { Sender } from './sender.ts';
import type { Host, Origin } from './types.ts';

/** What a view shows, and where its events go. */
export interface Source {
  liveState?: LiveState;
  state?: object;
  status: Status;
  error?: LiveError;
}

const NO_ERRORS = {};

/** An element's content, kept equal to its source's state. */
export class View implements Host {
  readonly #element: Element;
  readonly #markup: Markup;
  readonly #onError: (error: LiveError) => void;
  readonly #live = new Mirror({});
  /** Apart from `$live`, so that templates cannot see it. */
  readonly #readiness = new Mirror({});
  readonly #ground: Ground;
  readonly #sender: Sender;
  #source: Source = { status: 'connecting' };

  constructor(element: Element, onError: (error: LiveError) => void) {
    this.#element = element;
    this.#markup = new Markup(element);
    this.#onError = onError;
    this.#sender = new Sender(
      () => this.show(),
      (error) => (this.show(), onError(error)),
    );
    this.#ground = {
      state: new Mirror({}),
      provided: { $live: this.#live.proxy, sendEvent: this.#sendEvent },
      hasState: () => !!this.#readiness.read('ready'),
    };

    // Resetting a form, or closing its dialog, is how a visitor throws a draft away.
    const discardDrafts = ({ target }: Event): void => fieldsOf(target as Element).forEach(release);
    element.addEventListener(
      'reset',
      (event) => setTimeout(() => event.defaultPrevented || discardDrafts(event)),
      true,
    );
    element.addEventListener(
      'close',
      (event) => event.target instanceof HTMLDialogElement && discardDrafts(event),
      true,
    );
    element.addEventListener('click', noteClick, true);
  }

  show(source = this.#source): void {
    const { state, status, liveState } = (this.#source = source);
    const failure = this.#sender.failure?.error;
    batch(() => {
      this.#live.update({
        status,
        error: source.error ?? failure,
        errors: failure?.errors ?? NO_ERRORS,
        uploads: this.#sender.uploads,
        pending: (liveState?.pending ?? 0) + this.#sender.uploading,
      });
      this.#readiness.update({ ready: !!state });
      this.#ground.state.update(withEdits(liveState, state ?? {}) as Record<string, unknown>);
      if (this.#element.isConnected)
        this.#markup.start({ host: this, scope: new Scope(this.#ground), depth: 0 }, !!state);
    });
  }

  /** Stops all directives. The content stays as it is until `show` or `clear`. */
  stop(): void {
    batch(() => this.#markup.stop());
  }

  /** Forgets all that belonged to the last channel, drafts included. */
  clear(): void {
    this.stop();
    this.#markup.restore();
    this.#sender.failure = undefined;
  }

  report(message: string): void {
    this.#onError(new LiveError('template', message));
  }

  eventType(name: string): string {
    const listed = this.#element.getAttribute('custom-events')?.split(/[\s,]+/);
    return listed?.find((type) => type.toLowerCase() === name) ?? name;
  }

  send(name: string, origin?: Origin, payload?: unknown): Promise<unknown> | undefined {
    return this.#sender.send(this.#source.liveState, name, origin, payload);
  }

  readonly #sendEvent = (name: string, given?: unknown): unknown => {
    if (given === undefined) return (event: unknown) => this.#sendEvent(name, event ?? {});
    if (!(given instanceof Event)) return this.send(name, currentOrigin, given ?? {});
    const element = (given.currentTarget ?? given.target) as Element;
    return this.send(
      name,
      currentOrigin?.event === given ? currentOrigin : { event: given, element, modifiers: [] },
    );
  };
}
