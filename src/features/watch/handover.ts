import type { LiveState } from '../../client/live-state.ts';
import type { Entry } from '../../client/outbox.ts';
import type { Agreement } from '../../protocol/wire.ts';
import type { LiveElement } from '../live-element.ts';
import { FieldKeeper, type DraftStore, type PageTools } from '../persist/field-keeper.ts';
import { holdsSecret } from '../persist/secrets.ts';
import type { Drafts } from '../persist/storage.ts';
import { readPosition, restorePosition, type Position } from './position.ts';

/** One connection's visitor. */
interface Visit {
  agreement?: Agreement;
  lastId: number;
  events: Omit<Entry, 'settle'>[];
  drafts: Drafts;
}

interface Saved {
  url: string;
  visits: Record<string, Visit>;
  position: Position;
}

const KEY = 'live-template-handover';
/** How long a reload waits for the answers to events that are under way. */
const ANSWER_MS = 1_000;
const CHECK_MS = 20;

function takeSaved(): Saved | undefined {
  try {
    const saved = JSON.parse(sessionStorage.getItem(KEY) ?? 'null') as Saved | null;
    sessionStorage.removeItem(KEY);
    return saved?.url === location.href ? saved : undefined;
  } catch {
    return undefined;
  }
}

/** Nothing for a connection with `persist`, which looks after itself. */
function keyOf(liveState: LiveState | undefined): string | undefined {
  const options = liveState?.membership?.options;
  return options && !options.persist
    ? JSON.stringify([options.url, options.topic, options.params])
    : undefined;
}

const storeOf = (drafts: Drafts): DraftStore => ({ drafts, isVerified: true, pages: new Set(), save() {} });

/**
 * Carries sessions, drafts, focus and scroll across the reload that follows a save. A reload by hand carries
 * nothing, so the page behaves as it will without `--watch`.
 */
export class Handover {
  readonly #saved = takeSaved();
  /** Until the page is back there. */
  #position = this.#saved?.position;
  readonly #visits = new WeakMap<LiveState, Visit | undefined>();
  readonly #keepers = new Map<LiveElement, FieldKeeper>();
  #tools: PageTools | undefined;
  #isReloading = false;

  constructor(private readonly elements: ReadonlySet<LiveElement>) {
    const isReady = (): boolean =>
      document.readyState === 'complete' &&
      [...elements].every(({ liveState }) => liveState?.status !== 'connecting');
    if (this.#position)
      void restorePosition(this.#position, isReady).then(() => (this.#position = undefined));
    // The visitor may type on until the new page has arrived. Added now, it runs before the sockets' own listeners.
    addEventListener('pagehide', () => {
      if (this.#isReloading) this.#save();
    });
  }

  /** Gives an element what its predecessor had. */
  receive(element: LiveElement, signal: AbortSignal, tools: PageTools): void {
    this.#tools = tools;
    if (!this.#saved) return;
    this.#resume(element.liveState);
    // A script may set the topic later.
    const observer = new MutationObserver(() => this.#resume(element.liveState));
    observer.observe(element, { attributeFilter: ['status'] });
    signal.addEventListener('abort', () => observer.disconnect());

    const putDraftsBack = (): void => {
      const { liveState } = element;
      const visit = liveState && this.#visits.get(liveState);
      if (!visit || liveState.status !== 'live' || this.#keepers.has(element)) return;
      if (liveState.identity !== (visit.agreement?.identity ?? null)) return;
      const store = storeOf(visit.drafts);
      const findStore = (): DraftStore | undefined => (element.liveState === liveState ? store : undefined);
      this.#keepers.set(element, new FieldKeeper(element, tools, findStore, signal));
    };
    element.addEventListener('livestate-status', putDraftsBack, { signal });
    element.addEventListener('livestate-reset', () => this.#forgetDrafts(element), { signal });
    // A field's record is known only when the file that follows edits has arrived, which nothing announces.
    const timer = setInterval(() => {
      putDraftsBack();
      this.#keepers.get(element)?.update();
    }, 100);
    signal.addEventListener('abort', () => {
      clearInterval(timer);
      this.#keepers.delete(element);
    });
  }

  #forgetDrafts({ liveState }: LiveElement): void {
    const drafts = (liveState && this.#visits.get(liveState)?.drafts) ?? {};
    for (const key of Object.keys(drafts)) delete drafts[key];
  }

  #resume(liveState: LiveState | undefined): void {
    const key = keyOf(liveState);
    if (!key || this.#visits.has(liveState!)) return;
    const visit = this.#saved!.visits[key];
    delete this.#saved!.visits[key];
    this.#visits.set(liveState!, visit);
    const { membership, outbox } = liveState!;
    if (!visit?.agreement || membership!.agreement) return;
    membership!.agreement = visit.agreement;
    liveState!.identity ??= visit.agreement.identity ?? null;
    outbox.lastId = visit.lastId;
    for (const event of visit.events) outbox.add({ ...event, settle: (error) => liveState!.announce(error) });
  }

  async reload(): Promise<void> {
    if (this.#isReloading) return;
    this.#isReloading = true;
    const deadline = performance.now() + ANSWER_MS;
    while (performance.now() < deadline && [...this.elements].some(({ liveState }) => liveState?.pending))
      await new Promise((resolve) => setTimeout(resolve, CHECK_MS));
    location.reload();
  }

  #save(): void {
    // What no element has taken yet, as when two saves follow closely, is passed on.
    const visits = { ...this.#saved?.visits };
    const done = new AbortController();
    for (const element of this.elements) {
      const { liveState } = element;
      const key = keyOf(liveState);
      if (!key) continue;
      const store = storeOf((visits[key] ??= this.#visitOf(liveState!)).drafts);
      this.#keepers.get(element)?.update();
      new FieldKeeper(element, this.#tools!, () => store, done.signal).update();
    }
    done.abort();
    // A page that goes says goodbye for each topic, which would end its visitor.
    for (const { liveState } of this.elements) {
      const membership = liveState?.membership;
      membership?.shared?.topics.delete(membership.options.topic);
    }
    const saved: Saved = { url: location.href, visits, position: this.#position ?? readPosition() };
    sessionStorage.setItem(KEY, JSON.stringify(saved));
  }

  #visitOf(liveState: LiveState): Visit {
    const { membership, outbox } = liveState;
    const events = [...outbox.entries]
      .filter(({ name, payload }) => !name.startsWith('$') && !holdsSecret(payload, []))
      .map(({ name, payload, id, exposed }) => ({ name, payload, id, exposed }));
    const drafts = this.#visits.get(liveState)?.drafts ?? {};
    return { agreement: membership!.agreement, lastId: outbox.lastId, events, drafts };
  }
}
