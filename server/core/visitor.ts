import { jsonEqual, type JsonObject } from '../../src/protocol/json.ts';
import { CLOSE, OFFER_DELTAS, type Failure } from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import { reject, withinTime } from '../common/failure.ts';
import { Queue, type JobQueue } from '../common/queue.ts';
import { Dispatcher, type EventSender } from './dispatcher.ts';
import { History } from './history.ts';
import type { Credentials } from './identity.ts';
import type { Ledger } from './ledger.ts';
import type { Link } from './link.ts';
import { Mailbox, type Recipient } from './mailbox.ts';
import type { Message, Snapshot, ViewData } from './plugin.ts';
import { EMPTY, type Member, type Room } from './room.ts';
import type { Subscriptions } from './subscriptions.ts';
import { Sync, type SyncSource } from './sync.ts';
import { Tasks, type TaskOwner } from './tasks.ts';
import type { Timers } from './timers.ts';
import { runUpdate, Turn } from './turn.ts';
import { View } from './view.ts';
import type { WriteWindow } from './write-window.ts';

/** Those who keep track of visitors between their links. */
export interface Registry {
  forget(visitor: Visitor): void;
  disconnect(visitors: Visitor[]): void;
}

/**
 * One join of one topic, from its first state to its `leave` hook. It outlives its link for a while if it has a
 * `token` to resume with. Its parts are made when they are first needed, which keeps an idle visitor small.
 */
export class Visitor implements Member, EventSender, Recipient, SyncSource, TaskOwner {
  state = EMPTY;
  locals: Unchecked;
  sync: Sync | undefined;
  history: History | undefined;
  taskFailure: Failure | undefined;
  resumes = 0;
  isJoining = true;
  /** They were disconnected or dismissed, so nothing more runs but their `leave` hook. */
  isDisconnected = false;
  readonly arrival: number;
  readonly queue: JobQueue;
  /** Between the `join` hook and the `leave` hook. */
  #isPresent = false;
  /** Set while `locals()` and `state()` run. They run outside the queue, so that the room does not wait for them. */
  #preparing: Promise<unknown> | undefined;
  /** Resumes whose locals are still in the queue. Until then, the view would show what the former ones allowed. */
  #renewals = 0;
  #ending: Promise<unknown> | undefined;
  #dispatcher: Dispatcher | undefined;
  #mailbox: Mailbox | undefined;
  #tasks: Tasks | undefined;
  readonly #view: View | undefined;

  constructor(
    readonly room: Room<Visitor>,
    public params: Unchecked,
    public credentials: Credentials,
    readonly token: string | undefined,
    private readonly registry: Registry,
  ) {
    this.locals = { ...credentials.locals };
    this.queue = room.route.channel.shared ? room.store.queue : new Queue();
    this.#view = View.for(this);
    this.arrival = ++room.arrivals;
    room.visitors.add(this);
    room.hold();
    const prepared = this.#prepare();
    const preparing = (this.#preparing = prepared.catch(() => undefined));
    // The first to wait for it, so the join is queued before the jobs that `enqueue` holds back.
    void preparing.then(() => {
      this.#preparing = undefined;
      return this.queue.add(() => prepared.then(() => this.#join()).catch((error) => this.#failJoin(error)));
    });
  }

  get isActive(): boolean {
    return this.#isPresent && !this.isDisconnected && !this.room.isOverdue;
  }

  get isBusy(): boolean {
    return this.isJoining || this.queue.busy;
  }

  get dispatcher(): Dispatcher {
    return (this.#dispatcher ??= new Dispatcher(this));
  }

  get ledger(): Ledger {
    return this.dispatcher.ledger;
  }

  get #ownMailbox(): Mailbox {
    return (this.#mailbox ??= new Mailbox(this));
  }

  get timers(): Timers {
    return this.#ownMailbox.timers;
  }

  get subscriptions(): Subscriptions {
    return this.#ownMailbox.subscriptions;
  }

  get tasks(): Tasks {
    return (this.#tasks ??= new Tasks(this, this.room));
  }

  cancelTask(name: string): void {
    this.#tasks?.cancel(name);
  }

  runUpdate(...update: Parameters<TaskOwner['runUpdate']>): Promise<void> {
    return runUpdate(new Turn(this.room, this), this.queue, ...update);
  }

  showTaskFailure(failure: Failure | undefined): void {
    if (failure === this.taskFailure) return;
    this.taskFailure = failure;
    this.sync?.announceTrouble();
  }

  deliver(message: Message): void {
    this.#ownMailbox.deliver(message);
  }

  emit(name: string, detail: string): void {
    this.sync?.send(name, detail);
  }

  enqueue(job: () => unknown): Promise<unknown> {
    return this.#preparing ? this.#preparing.then(() => this.queue.add(job)) : this.queue.add(job);
  }

  drained(): Promise<unknown> {
    return this.enqueue(() => undefined);
  }

  async #prepare(): Promise<void> {
    const { room, params, locals } = this;
    const { channel, match } = room.route;
    const { handlerMs } = room.services.limits;
    if (!channel.locals && !channel.state) return;
    // In the queue, so that the first state shows what earlier events and `leave` hooks have saved.
    await this.queue.add(() => room.open());
    const context = { topic: room.topic, match: { ...match }, params, locals, reject };
    if (channel.locals) Object.assign(locals, await withinTime(handlerMs, channel.locals(context)));
    if (channel.state)
      this.state = room.snapshotOf('state', await withinTime(handlerMs, channel.state(context)));
  }

  async #join(): Promise<void> {
    const { room } = this;
    const { channel, extensions } = room.route;
    await room.open();
    if (channel.join || extensions.some((extension) => extension.around !== undefined))
      await new Turn(room, this).run('hook', 'join', undefined, ({ context }) => channel.join?.(context));
    else this.commit(room.shared, this.state, this.locals);
    this.#isPresent = true;
    this.isJoining = false;
    this.sync?.markStale();
    room.store.afterCommit((failure) => failure && this.#failJoin(failure));
    await this.#mailbox?.handleEarly();
  }

  #failJoin(error: unknown): void {
    this.#isPresent = this.isJoining = false;
    const failure = this.room.fail(error, 'Joining');
    this.sync?.report(failure);
    void this.end();
  }

  /** `revision` is that of the state which a resuming client holds. */
  attach(link: Link, offer: number, revision: number | undefined): void {
    this.sync?.link.close(CLOSE);
    this.detach();
    this.history = offer >= OFFER_DELTAS ? (this.history ?? new History()) : undefined;
    this.sync = new Sync(link, this, revision);
    if (this.taskFailure) this.sync.announceTrouble();
    this.sync.markStale();
  }

  detach(): void {
    this.sync?.link.release();
    if (this.sync && !this.#ending) this.history?.park(this.sync.sent, this.state.json, this.room);
    this.sync = undefined;
    this.#view?.pause();
  }

  /** The visitor has come back. What `authorize` has set now replaces what it set before. */
  renew(params: Unchecked, credentials: Credentials): void {
    if (credentials === this.credentials && jsonEqual(params, this.params)) return;
    const formerKeys = Object.keys(this.credentials.locals);
    const granted = { ...credentials.locals };
    this.credentials = credentials;
    const replace = (): void => {
      const others = Object.entries(this.locals).filter(([key]) => !formerKeys.includes(key));
      this.params = params;
      this.locals = { ...Object.fromEntries(others), ...granted };
    };
    this.#renewals++;
    void this.enqueue(() => {
      replace();
      // A failed commit puts earlier locals back, and must not bring back a right that was withdrawn.
      this.room.store.afterCommit((failure) => {
        if (failure) replace();
        this.#renewals--;
        this.sync?.markStale();
      });
    });
  }

  #viewData(shared: Snapshot, state = this.state, locals = this.locals): ViewData {
    return { channel: this.room.route.channel, shared, state, locals, params: this.params };
  }

  get viewCanLag(): boolean {
    return !!this.#view?.canLag;
  }

  awaitWrites(
    writes: WriteWindow,
    shared: Snapshot,
    state: Snapshot,
    locals: Unchecked,
  ): Promise<unknown> | undefined {
    const view = this.#view!;
    view.prepare(this.#viewData(shared, state, locals));
    return this.room.store.awaitWrites({ catchUp: () => view.catchUp(writes) });
  }

  commit(shared: Snapshot, state: Snapshot, locals: Unchecked): void {
    this.#view?.check(this.#viewData(shared, state, locals));
    this.state = state;
    this.locals = locals;
    if (this.sync) this.room.services.publisher.markPaced(this.sync);
  }

  tryView(shared: Snapshot): boolean {
    if (!this.isActive || !this.#view?.works) return false;
    this.#view.check(this.#viewData(shared));
    return true;
  }

  visibleState(fallback: JsonObject | undefined): JsonObject | undefined {
    const { room } = this;
    if (!this.#isPresent) return undefined;
    if (!this.#view) return { ...room.shared.json, ...this.state.json };
    if (this.#renewals && this.credentials.identity) return undefined;
    try {
      return this.#view.read(this.#viewData(room.shared));
    } catch (error) {
      this.sync?.report(room.fail(error, 'The view'));
      return fallback;
    }
  }

  disconnect(): void {
    this.registry.disconnect([this]);
  }

  /** Ends here, and asks the page to join again. It then sends again the events that have no answer. */
  dismiss(): void {
    this.isDisconnected = true;
    this.sync?.dismiss({ received: this.dispatcher.lastStarted });
    void this.end();
  }

  /** Leaves the room for good, after the events that are waiting. */
  end(): Promise<unknown> {
    if (this.#ending) return this.#ending;
    this.#ending = this.enqueue(() => this.#leave());
    this.registry.forget(this);
    this.tasks.close();
    this.detach();
    return this.#ending;
  }

  async #leave(): Promise<void> {
    const { room } = this;
    const { channel } = room.route;
    if (this.#isPresent && channel.leave) {
      await new Turn(room, this)
        .run('hook', 'leave', undefined, ({ context }) => channel.leave!(context))
        .catch((error: unknown) => room.fail(error, 'The leave hook'));
    }
    this.#isPresent = false;
    // Made if need be, so that a promise which a handler left behind finds it closed.
    this.#ownMailbox.close();
    room.visitors.delete(this);
    room.release();
  }
}
