import type { LiveError } from '../../client/live-error.ts';
import type { LiveState } from '../../client/live-state.ts';
import type { LiveStateOptions } from '../../client/options.ts';
import type { Entry } from '../../client/outbox.ts';
import { jsonEqual } from '../../protocol/json.ts';
import { claimNew, type Claim } from './claim.ts';
import { holdsSecret } from './secrets.ts';
import { erase, readAll, write, type Drafts, type StoredEvent, type StoredSession } from './storage.ts';

/** An element with `persist`, as its session sees it. */
export interface Page {
  /** Brings the session's drafts and the element's fields into step. */
  update(): void;
  /** The drafts that an event with this payload sends. */
  draftsIn(payload: unknown): Drafts;
  /** What its password fields and the like hold. */
  secrets(): string[];
  showFailure(error: LiveError): void;
}

/** Stores one connection's session, waiting events and drafts at each change. */
export class SessionKeeper {
  drafts: Drafts = {};
  /** What was stored may be shown: it is known to be this visitor's. */
  isVerified = true;
  readonly pages = new Set<Page>();
  /** The drafts of each waiting event. Nothing, for an event that must not be stored. */
  readonly #events = new WeakMap<Entry, Drafts | undefined>();
  #restored = new Set<Entry>();
  #visitor: Pick<StoredSession, 'identity' | 'isUnnamed' | 'session'> = {};
  /** Of a restored event, until a page can show it. */
  #failure: LiveError | undefined;
  #isOpen = true;
  #lastWritten = '';
  #isWritten = false;

  constructor(
    private readonly liveState: LiveState,
    options: LiveStateOptions,
    private readonly channel: string,
    private claim: Claim,
    signal: AbortSignal,
  ) {
    const { stored } = claim;
    // A prerendered page knows its visitor already.
    const isOthers =
      stored?.identity !== undefined && ![undefined, stored.identity].includes(liveState.identity);
    if (stored && !isOthers) this.#restore(stored, options);
    const observe = (type: string): void => this.#observe(type);
    liveState.observers.add(observe);
    liveState.outbox.beforeSend = () => this.save();
    addEventListener('pagehide', ({ persisted }) => this.#setOpen(persisted), { signal });
    signal.addEventListener('abort', () => {
      liveState.observers.delete(observe);
      // The visitor has left, so only the drafts are of use.
      this.#visitor.session = undefined;
      this.#setOpen(false);
      this.claim.release();
    });
  }

  #setOpen(isOpen: boolean): void {
    for (const page of this.pages) page.update();
    this.#isOpen = isOpen;
    this.save(true);
  }

  #restore(
    { identity, isUnnamed, session, lastId, events, drafts }: StoredSession,
    options: LiveStateOptions,
  ): void {
    const { liveState } = this;
    const { outbox } = liveState;
    this.#visitor = { identity, isUnnamed, session };
    this.isVerified = !identity && !isUnnamed;
    this.drafts = drafts;
    if (identity !== undefined) liveState.identity = identity;
    if (session) options.resume = { session, identity: identity ?? undefined, resumed: false, frameBytes: 0 };
    outbox.lastId = lastId;
    this.#restored = new Set(events.map((event) => this.#toEntry(event)));
    const pushedSinceLoad = [...outbox.entries];
    outbox.entries.clear();
    for (const entry of [...this.#restored, ...pushedSinceLoad]) outbox.entries.add(entry);
  }

  #toEntry({ drafts, ...event }: StoredEvent): Entry {
    // Its text stays out of the form unless it fails, or it would be sent a second time.
    this.#forget(drafts);
    const entry: Entry = {
      ...event,
      settle: (error) => {
        if (error && this.#restored.has(entry)) {
          this.drafts = { ...drafts, ...this.drafts };
          this.#failure = error;
        }
        this.liveState.announce(error);
      },
    };
    this.#events.set(entry, drafts);
    return entry;
  }

  /** Drops these drafts, unless their fields have been edited since. */
  #forget(drafts: Drafts): void {
    for (const [key, value] of Object.entries(drafts))
      if (jsonEqual(this.drafts[key], value)) delete this.drafts[key];
  }

  #observe(type: string): void {
    if (type === 'livestate-reset') return this.#reset();
    if (type !== 'livestate-status' && type !== 'livestate-change') return;
    const { status, identity, membership } = this.liveState;
    if (status === 'live') {
      const agreement = membership?.agreement;
      if (!this.isVerified && this.#visitor.isUnnamed && !agreement?.resumed) this.#dropUnproven();
      this.isVerified = true;
      this.#visitor = { identity, isUnnamed: agreement?.isUnnamed, session: agreement?.session };
    }
    if (type === 'livestate-status') this.save();
    // Later, when the elements have rendered this change and the answer's callbacks have run.
    setTimeout(() => this.#updatePages());
  }

  #updatePages(): void {
    const failure = this.isVerified && this.liveState.state && this.#failure;
    for (const page of this.pages) {
      page.update();
      if (failure) page.showFailure(failure);
    }
    if (failure && this.pages.size) this.#failure = undefined;
    this.save();
  }

  #dropUnproven(): void {
    if (this.#restored.size || Object.keys(this.drafts).length)
      console.warn(
        "live-template: persist dropped what it had stored, which may be another user's. Give the channel identity.",
      );
    for (const entry of this.#restored) this.liveState.outbox.entries.delete(entry);
    this.#clear();
  }

  #reset(): void {
    const { identity } = this.#visitor;
    if (!this.isVerified && !this.liveState.membership?.agreement) {
      // Nobody is signed in now. What was stored waits for its owner's next page.
      this.#setOpen(false);
      this.claim.release();
      this.claim = claimNew(this.channel);
      this.#isOpen = true;
    } else for (const [id, stored] of readAll()) if (identity && stored.identity === identity) erase(id);
    // They fail next, and must not be stored until then.
    for (const entry of this.liveState.outbox.entries) this.#events.set(entry, undefined);
    this.#clear();
    this.save();
  }

  #clear(): void {
    this.drafts = {};
    this.#visitor = {};
    this.#failure = undefined;
    this.#restored.clear();
    this.isVerified = true;
  }

  /** At an event's first sight, its fields still hold what it sends. */
  #draftsOf(entry: Entry): Drafts | undefined {
    if (this.#events.has(entry)) return this.#events.get(entry);
    const pages = [...this.pages];
    const drafts = Object.assign({}, ...pages.map((page) => page.draftsIn(entry.payload))) as Drafts;
    const settle = entry.settle.bind(entry);
    entry.settle = (error, reply) => {
      if (!error) this.#forget(drafts);
      settle(error, reply);
    };
    // Our own events, which navigate and ask to upload, mean nothing to another page.
    const isKept =
      !entry.name.startsWith('$') &&
      !holdsSecret(
        entry.payload,
        pages.flatMap((page) => page.secrets()),
      );
    this.#events.set(entry, isKept ? drafts : undefined);
    return this.#events.get(entry);
  }

  /** Whether the next page would find the drafts, and every waiting event. */
  isComplete(): boolean {
    for (const page of this.pages) page.update();
    this.save();
    return this.#isWritten && [...this.liveState.outbox.entries].every((entry) => this.#draftsOf(entry));
  }

  /** Once the page has closed, another may have the session, so only `isLast` writes. */
  save(isLast = false): void {
    if (!this.#isOpen && !isLast) return;
    const { entries, lastId } = this.liveState.outbox;
    const events = [...entries].flatMap((entry) => {
      const { name, payload, id, exposed } = entry;
      const drafts = this.#draftsOf(entry);
      return drafts ? { name, payload, id, exposed, drafts } : [];
    });
    const identity = this.#visitor.identity ?? this.liveState.identity;
    const session = {
      channel: this.channel,
      isOpen: this.#isOpen,
      ...this.#visitor,
      identity,
      lastId,
      events,
      drafts: this.drafts,
    };
    const text = JSON.stringify(session);
    if (text === this.#lastWritten) return;
    this.#lastWritten = text;
    const isEmpty = !session.session && !events.length && !Object.keys(this.drafts).length;
    if (isEmpty) erase(this.claim.id);
    else this.#isWritten = write(this.claim.id, { version: 1, savedAt: Date.now(), ...session });
  }
}
