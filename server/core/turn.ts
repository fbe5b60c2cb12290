import type { Json } from '../../src/protocol/json.ts';
import type { Failure } from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import { isPromise, quote, withinTime } from '../common/failure.ts';
import type { JobQueue } from '../common/queue.ts';
import { draftOf, explainDraftError } from '../state/draft.ts';
import {
  createContext,
  type ContextTurn,
  type Effect,
  type Owner,
  type Target,
  type Timing,
} from './context.ts';
import { copySafe } from './copy-safe.ts';
import { runMiddleware, type MiddlewareTurn } from './middleware.ts';
import type { Call, Snapshot } from './plugin.ts';
import type { Services } from './services.ts';
import type { RoomStore } from './store.ts';
import type { TaskOwner } from './tasks.ts';
import type { Route } from './topics.ts';
import { WriteWindow } from './write-window.ts';

/** A room, as a turn sees it. */
export interface TurnRoom extends Owner {
  readonly topic: string;
  readonly route: Route;
  readonly services: Services;
  readonly store: RoomStore;
  readonly shared: Snapshot;
  /** Throws if the value cannot be sent. */
  snapshotOf(name: 'shared' | 'state', value: unknown, previous?: Snapshot): Snapshot;
  /** Throws if the channel's view fails on it. */
  checkView(shared: Snapshot): void;
  setShared(shared: Snapshot): void;
  fail(error: unknown, what: string): Failure;
}

/** A visitor, as a turn sees them. */
export interface TurnVisitor extends Owner {
  state: Snapshot;
  locals: Unchecked;
  readonly params: Unchecked;
  /** Some of their view comes from outside the channel. */
  readonly viewCanLag: boolean;
  /** Resolves when their view, made from this result, shows what the handler wrote outside the channel. */
  awaitWrites(
    writes: WriteWindow,
    shared: Snapshot,
    state: Snapshot,
    locals: Unchecked,
  ): Promise<unknown> | undefined;
  /** Takes a handler's result. If their view fails on it, this throws and takes nothing. */
  commit(shared: Snapshot, state: Snapshot, locals: Unchecked): void;
  disconnect(): void;
}

export class NoVisitor extends Error {
  constructor() {
    super(
      'This runs for the room, so it has no state, locals or params. Broadcast a message to change those.',
    );
  }
}

/** One run of one handler. It works on drafts, and what it does counts only if it succeeds. */
export class Turn implements ContextTurn, MiddlewareTurn {
  draft!: ContextTurn['draft'];
  reply: Json | undefined;
  middlewareReadVisitor = false;
  /** False if middleware kept the handler from running. */
  wasHandled = false;
  readonly newTasks: string[] = [];
  #call!: Call;
  #status: 'running' | 'succeeded' | 'committed' | 'failed' = 'running';
  #isInMiddleware = false;
  readonly #effects: [Target, Effect, Timing][] = [];

  /** With `isPersonal` false, the turn acts for the whole room unless its handler takes the visitor's data. */
  constructor(
    readonly room: TurnRoom,
    readonly visitor: TurnVisitor | undefined = undefined,
    public isPersonal = visitor !== undefined,
  ) {}

  run(kind: Call['kind'], name: string, payload: unknown, handler: (call: Call) => unknown): Promise<void> {
    const { room, visitor } = this;
    const call = { kind, name, payload } as { -readonly [Key in keyof Call]: Call[Key] };
    this.#call = call;
    const before = visitor && { state: visitor.state, locals: visitor.locals };
    const rollBack = (): void => {
      this.#status = 'failed';
      if (visitor) Object.assign(visitor, before);
    };
    return room.store.transact(async () => {
      const original = { shared: room.shared.value, state: visitor?.state.value, locals: visitor?.locals };
      const draft = draftOf(original, (path) => this.#warnOfLateWrite(path));
      this.draft = draft.value;
      const context = createContext(this);
      for (const extension of room.route.extensions) Object.assign(context, extension.context?.(call));
      call.context = this.isPersonal ? context : copySafe(context);
      const writes = kind === 'event' && visitor?.viewCanLag ? new WriteWindow() : undefined;
      const start = performance.now();
      try {
        const result = withinTime(room.services.limits.handlerMs, this.#invoke(handler));
        if (isPromise(result)) await result;
      } catch (error) {
        this.#status = 'failed';
        draft.discard();
        throw explainDraftError(error);
      } finally {
        for (const observer of room.services.observers) observer.onHandled?.(performance.now() - start);
      }
      try {
        await this.#commit(draft.finish(), writes);
      } catch (error) {
        this.#status = 'failed';
        throw error;
      }
    }, rollBack);
  }

  /** From the outside in: the plugins, the server's middleware, the channel's, and the handler. */
  #invoke(handler: (call: Call) => unknown): unknown {
    const call = this.#call;
    const { route, services } = this.room;
    const chain = call.kind === 'hook' ? [] : [...services.middleware, ...(route.channel.use ?? [])];
    this.#isInMiddleware = chain.length > 0;
    this.wasHandled = !chain.length;
    const handleInChain = async (): Promise<unknown> => {
      this.#isInMiddleware = false;
      this.wasHandled = true;
      try {
        return await handler(call);
      } finally {
        this.#isInMiddleware = true;
      }
    };
    let run = (): unknown =>
      chain.length ? runMiddleware(chain, call, handleInChain, this, services.log) : handler(call);
    for (const extension of route.extensions) {
      const inner = run;
      if (extension.around) run = () => extension.around!(call, inner);
    }
    return run();
  }

  async #commit(result: ContextTurn['draft'], writes: WriteWindow | undefined): Promise<void> {
    const { room, visitor } = this;
    const shared = room.snapshotOf('shared', result.shared, room.shared);
    if (!room.route.channel.shared && Object.keys(shared.value).length)
      throw new TypeError('The handler changed shared, but the channel has none. Add shared: () => ({ … }).');
    if (visitor) {
      const state = room.snapshotOf('state', result.state, visitor.state);
      const written = writes && visitor.awaitWrites(writes, shared, state, result.locals!);
      if (written) await written;
      visitor.commit(shared, state, result.locals!);
    } else if (shared !== room.shared) room.checkView(shared);
    room.setShared(shared);
    this.#status = 'succeeded';
    for (const effect of this.#effects.splice(0)) this.#apply(...effect);
    room.store.afterCommit((failure) => (this.#status = failure ? 'failed' : 'committed'));
  }

  takeVisitor(): TurnVisitor {
    this.isPersonal = true;
    if (!this.visitor) throw new NoVisitor();
    return this.visitor;
  }

  visitorData(name: 'state' | 'locals' | 'params'): Unchecked {
    // Middleware looks at every message, and must not decide whom a message is for.
    if (this.#isInMiddleware) this.middlewareReadVisitor = true;
    else if (this.visitor || this.#status === 'running') this.takeVisitor();
    else this.#warn(`read ${name} after it had ended, and it ran for the room, which has none.`);
    return (name === 'params' ? this.visitor?.params : this.draft[name]) ?? {};
  }

  setReply(value: () => Json | undefined): void {
    if (this.#status === 'running') this.reply = value();
    else
      this.#warn('called reply after it had ended, when the answer was gone. Await the work, or use emit.');
  }

  act(action: string, target: Target, prepare: () => Effect, timing: Timing = 'at the commit'): void {
    if (this.#status === 'running') return void this.#effects.push([target, prepare(), timing]);
    if (this.#status === 'failed')
      return this.#warn(`called ${action} after it had failed, so that was dropped.`);
    // The handler left a promise or a timer behind. To throw into that would end the process.
    const applyLate = async (): Promise<void> => {
      const effect = prepare();
      const { store } = this.room;
      if (!this.#actsOnRoom(target)) return this.#apply(target, effect, timing);
      await store.queue.add(() => store.transact(() => Promise.resolve(this.#apply(target, effect, timing))));
    };
    applyLate().catch((error: unknown) => this.#logFailed(action, error));
  }

  ownerOf(target: Target): Owner {
    return this.#actsOnRoom(target) ? this.room : (this.visitor ?? this.room);
  }

  #actsOnRoom(target: Target): boolean {
    return target === 'room' || (target === 'own' && !(this.isPersonal && this.visitor));
  }

  #apply(target: Target, effect: Effect, timing: Timing): void {
    const apply = (): void => {
      try {
        effect(this.ownerOf(target));
      } catch (error) {
        this.#logFailed('an action', error);
      }
    };
    // A store commits the room's own effects together with its state.
    if (timing === 'at the end' || this.#actsOnRoom(target) || this.#status === 'committed') apply();
    else this.room.store.afterCommit((failure) => failure ?? apply());
  }

  get #description(): string {
    return `The ${this.#call.kind} ${quote(this.#call.name)}`;
  }

  #logFailed(action: string, error: unknown): void {
    this.room.services.log.error(`${this.#description} has ended, and then ${action} failed:`, error);
  }

  #warn(mistake: string): void {
    this.room.services.log.warnOnce('late', `${this.#description} ${mistake}`);
  }

  #warnOfLateWrite(path: string): void {
    this.#warn(
      `had ended when ${path} was changed, so the change was dropped. Change the state later from a task or a timer, and keep a part of it with plain(value).`,
    );
  }
}

/** Runs a turn as a job of `queue`. Resolves when the turn has counted, and rejects if it or its commit fails. */
export async function runQueued(queue: JobQueue, store: RoomStore, run: () => Promise<void>): Promise<void> {
  let commitFailure: Error | undefined;
  await queue.add(async () => {
    await run();
    store.afterCommit((failure) => (commitFailure = failure));
  });
  if (commitFailure) throw commitFailure;
}

/** Runs one update of a task, for the visitor or else for the room. */
export function runUpdate(
  turn: Turn,
  queue: JobQueue,
  ...[name, change, signal]: Parameters<TaskOwner['runUpdate']>
): Promise<void> {
  return runQueued(queue, turn.room.store, () => {
    signal.throwIfAborted();
    return turn.run('update', name, {}, ({ context }) => change(context));
  });
}
