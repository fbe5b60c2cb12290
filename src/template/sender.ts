import { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import type { Progress } from '../features/uploads.ts';
import { holdsFile } from '../protocol/nested-files.ts';
import { recordEdits } from '../state/optimistic.ts';
import { batch } from '../state/watcher.ts';
import { writeAttribute } from './directives/attribute.ts';
import { isDeclined } from './directives/confirm.ts';
import { optimisticChanges } from './directives/optimistic.ts';
import { dom } from './dom.ts';
import { admitSubmit } from './forms/double-submit.ts';
import { isChoice } from './forms/fields.ts';
import { carry } from './forms/ownership.ts';
import { fieldsSent, formOf, payloadOf } from './forms/payload.ts';
import { acceptRevocably } from './forms/revocable.ts';
import { preventNavigation, releaseEdits } from './listen.ts';
import { loadUploads } from './side-files.ts';
import type { Host, Origin } from './types.ts';

interface Failure {
  error: LiveError;
  name?: string;
  element?: Element;
}

const busyCounts = new WeakMap<Element, number>();

function addBusy(element: Element | undefined, change: number): void {
  if (!element) return;
  const count = (busyCounts.get(element) ?? 0) + change;
  busyCounts.set(element, count);
  writeAttribute(element, 'aria-busy', count ? 'true' : null);
}

/** Whether an accepted event has carried anew the fields that a failure was about. */
function isCorrected({ error, element }: Failure, origin: Origin, payload: object): boolean {
  const names = Object.keys(error.errors);
  const isSameForm = element && dom(element).contains(origin.element);
  return !!(
    isSameForm &&
    names.length &&
    (formOf(origin) || names.every((name) => Object.hasOwn(payload, name)))
  );
}

/** Sends a template's events, and settles what waits on their answers. */
export class Sender {
  /** The last event that failed, until it is accepted or corrected, or its element is out of sight. */
  failure: Failure | undefined;

  /** By field, and by form. */
  uploads: Record<string, Progress> = {};
  /** How many events have yet to reach the connection, because they upload or wait for a feature's file. */
  unsent = 0;
  /** Its view has been cleared, so what it has yet to send is a former visitor's or channel's. */
  isClosed = false;
  /** There while an event waits for the file of `.typed`. Later events wait for it too, and so keep their order. */
  #gate: Promise<unknown> | undefined;
  readonly #forms: Host['forms'];
  /** What `#forms` gives, once it has. */
  #feature: Awaited<Host['forms']>;

  constructor(
    readonly onAnswer: () => void,
    readonly onUnsent: (error: LiveError) => void,
    forms: Host['forms'],
  ) {
    this.#forms = forms;
    void forms?.then((feature) => {
      this.#feature = feature;
      this.#gate = undefined;
    });
  }

  send(
    liveState: LiveState | undefined,
    name: string,
    origin?: Origin,
    given?: unknown,
  ): Promise<unknown> | undefined {
    const element = origin?.element;
    const refuse = (cause: unknown): LiveError => {
      const code = this.isClosed ? 'disconnected' : 'bad-payload';
      const error = new LiveError(code, `"${name}" was not sent. ${(cause as Error).message}`);
      this.failure = { error, name, element };
      this.onUnsent(error);
      return error;
    };
    const form = origin?.event.type === 'submit' ? formOf(origin) : undefined;
    let payload: object;
    let submit: ReturnType<typeof admitSubmit>;
    let declined: boolean | undefined;
    try {
      this.#checkOpen();
      if (origin) preventNavigation(origin.event);
      releaseEdits();
      if (!liveState) throw new Error('There is no connection.');
      declined = origin && isDeclined(origin);
      payload = (given ?? (origin && payloadOf(origin))) as object;
      submit = form && !declined ? admitSubmit(form, payload, origin!.event) : undefined;
    } catch (cause) {
      refuse(cause);
      return undefined;
    }
    if (form && !submit) return undefined;

    const fields = origin ? fieldsSent(origin) : [];
    const settleFields = origin && carry(fields, !!form, origin.modifiers.includes('reset'));
    if (declined) {
      // A box that was ticked goes back, as after a rejection.
      settleFields!(false);
      return undefined;
    }

    const isTyped = !given && origin?.modifiers.includes('typed');
    const change = optimisticChanges.get(element!);
    let takeBack: (() => void) | undefined;
    let restoreFields: (() => void) | undefined;
    const revoke = (error: LiveError): void => {
      restoreFields?.();
      this.failure = { error, name, element };
    };
    const push = async (): Promise<unknown> => {
      let sent = payload;
      try {
        this.#checkOpen();
        if (isTyped) sent = this.#feature!.toTyped(payload, fields);
      } catch (cause) {
        throw refuse(cause);
      }
      takeBack = change && batch(() => recordEdits(liveState, () => change(sent)));
      return holdsFile(sent)
        ? this.#upload(liveState, name, sent, origin)
        : liveState.pushEvent(name, sent, revoke);
    };

    const known = this.failure;
    const isOver = (failure: Failure): boolean | undefined =>
      // Another element's event that was already on its way must not hide a failure before it is seen.
      ((failure.name ?? name) === name && (failure === known || failure.element === element)) ||
      (origin && isCorrected(failure, origin, payload)) ||
      (failure.element && !dom(failure.element).getClientRects().length);
    const settle = (error?: LiveError): void =>
      batch(() => {
        if (submit) submit.answered = true;
        addBusy(element, -1);
        if (takeBack) {
          takeBack();
          liveState.announce();
        }
        // As after any failure, a choice that no submit carried stays with the state.
        const kept = fields.filter((field) => form || !isChoice(field));
        restoreFields = acceptRevocably(kept, () => settleFields?.(!error));
        if (error) this.failure = { error, name, element };
        else if (this.failure && isOver(this.failure)) this.failure = undefined;
        this.onAnswer();
      });

    addBusy(element, 1);
    if (isTyped && !this.#feature) this.#gate = this.#forms;
    const answer = this.#gate ? this.#waitFor(this.#gate).then(push) : push();
    answer.then(() => settle(), settle);
    if (origin) void this.#forms?.then((forms) => forms.noteSend(origin, fields, answer));
    return answer;
  }

  #checkOpen(): void {
    if (this.isClosed) throw new Error('Its visitor or channel is gone.');
  }

  /** Counts an event as pending while it waits for a file. */
  #waitFor<Module>(file: Promise<Module>): Promise<Module> {
    this.unsent++;
    this.onAnswer();
    return file.finally(() => this.unsent--);
  }

  async #upload(liveState: LiveState, name: string, payload: object, origin?: Origin): Promise<unknown> {
    const feature = await this.#waitFor(loadUploads(this.onUnsent));
    return feature.default(name, payload, { liveState, origin, sender: this, LiveError });
  }
}
