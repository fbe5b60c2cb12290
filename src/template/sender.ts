import { LiveError, missingFile } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import type { Progress } from '../features/uploads.ts';
import { recordEdits } from '../state/optimistic.ts';
import { batch } from '../state/watcher.ts';
import { dom } from './dom.ts';
import { writeAttribute } from './directives/attribute.ts';
import { optimisticChanges } from './directives/optimistic.ts';
import { admitSubmit } from './forms/double-submit.ts';
import { carry } from './forms/ownership.ts';
import { fieldsSent, formOf, payloadOf } from './forms/payload.ts';
import { preventNavigation, releaseEdits } from './listen.ts';
import type { Origin } from './types.ts';

const busyCounts = new WeakMap<Element, number>();

function addBusy(element: Element | undefined, change: number): void {
  if (!element) return;
  const count = (busyCounts.get(element) ?? 0) + change;
  busyCounts.set(element, count);
  writeAttribute(element, 'aria-busy', count ? 'true' : null);
}

/** Sends a template's events, and settles what waits on their answers. */
export class Sender {
  /** The last event that failed, until the same event is accepted or its element is out of sight. */
  failure: { error: LiveError; name: string; element?: Element } | undefined;

  /** By field, and by form. */
  uploads: Record<string, Progress> = {};
  /** How many forms are uploading, and so have yet to send their event. */
  uploading = 0;
  /** Its view has been cleared, so what it has yet to send is a former visitor's or channel's. */
  isClosed = false;

  constructor(
    readonly onAnswer: () => void,
    readonly onUnsent: (error: LiveError) => void,
  ) {}

  send(
    liveState: LiveState | undefined,
    name: string,
    origin?: Origin,
    given?: unknown,
  ): Promise<unknown> | undefined {
    if (this.isClosed) {
      this.onUnsent(new LiveError('disconnected', `"${name}" was not sent. Its visitor or channel is gone.`));
      return undefined;
    }
    const element = origin?.element;
    const form = origin?.event.type === 'submit' ? formOf(origin) : undefined;
    if (origin) preventNavigation(origin.event);
    releaseEdits();

    let payload: unknown;
    let submit: ReturnType<typeof admitSubmit>;
    try {
      if (!liveState) throw new Error('There is no connection.');
      payload = given ?? (origin && payloadOf(origin));
      submit = form && admitSubmit(form, payload, origin!.event);
    } catch (cause) {
      const error = new LiveError('bad-payload', `"${name}" was not sent. ${(cause as Error).message}`);
      this.failure = { error, name, element };
      this.onUnsent(error);
      return undefined;
    }

    if (form && !submit) return undefined;
    const settleFields = origin && carry(fieldsSent(origin), !!form, origin.modifiers.includes('reset'));
    const change = optimisticChanges.get(element!);
    const takeBack = change && batch(() => recordEdits(liveState, () => change(payload)));
    const known = this.failure;
    // Another element's event that was already on its way must not hide a failure before it is seen.
    const isRetry = (failure: Sender['failure']): boolean =>
      failure?.name === name && (failure === known || failure.element === element);
    const settle = (error?: LiveError): void =>
      batch(() => {
        if (submit) submit.answered = true;
        addBusy(element, -1);
        if (takeBack) {
          takeBack();
          liveState.announce();
        }
        settleFields?.(!error);
        const { failure } = this;
        if (error) this.failure = { error, name, element };
        else if (isRetry(failure) || (failure?.element && !dom(failure.element).getClientRects().length))
          this.failure = undefined;
        this.onAnswer();
      });

    addBusy(element, 1);
    const hasFiles =
      form &&
      Object.values(payload!)
        .flat()
        .some((value) => value instanceof File);
    const answer = hasFiles
      ? this.#upload(liveState, name, payload, origin!)
      : liveState.pushEvent(name, payload);
    answer.then(() => settle(), settle);
    return answer;
  }

  async #upload(liveState: LiveState, name: string, payload: unknown, origin: Origin): Promise<unknown> {
    const report = (error: LiveError): LiveError => (this.onUnsent(error), error);
    const feature = await import('../features/uploads.ts').catch((error) =>
      Promise.reject(report(missingFile(error))),
    );
    if (this.isClosed) throw report(new LiveError('cancelled', 'The upload was cancelled.'));
    return feature.default(name, payload as Record<string, unknown>, {
      liveState,
      origin,
      fail: (code, message) => report(new LiveError(code, message)),
      count: (change) => (this.uploading += change),
      show: (field, progress) => {
        this.uploads = { ...this.uploads, [field]: progress! };
        if (!progress) delete this.uploads[field];
        this.onAnswer();
      },
    });
  }
}
