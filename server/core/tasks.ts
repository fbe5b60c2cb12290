// Imported, because a test runner may have replaced the global one with a fake that never fires.
import { setImmediate } from 'node:timers/promises';
import type { Failure } from '../../src/protocol/wire.ts';
import { detached } from '../common/clock.ts';
import { isPromise, quote, Refusal, reject } from '../common/failure.ts';
import type { AnyContext } from './plugin.ts';
import type { Services } from './services.ts';
import type { RoomStore } from './store.ts';

type Update = (context: AnyContext) => unknown;
export type TaskFunction = (task: {
  signal: AbortSignal;
  update(this: void, change: Update): Promise<void>;
  reject: typeof reject;
}) => unknown;

/** A visitor or a room, as their tasks see them. */
export interface TaskOwner {
  /** Runs a turn in the owner's queue, unless `signal` is aborted by then. Resolves when it has counted. */
  runUpdate(name: string, change: Update, signal: AbortSignal): Promise<void>;
  showTaskFailure(failure: Failure | undefined): void;
}

/** The room that the tasks run in. */
interface TaskRoom {
  readonly services: Pick<Services, 'limits' | 'log'>;
  readonly store: RoomStore;
  fail(error: unknown, what: string): Failure;
}

/** One piece of long work. It runs outside the queue, and changes the state through updates. */
class Task {
  readonly #controller = new AbortController();
  /** Updates take their turns one by one, so a task never has more than one job in a queue. */
  #lastUpdate: Promise<unknown> = Promise.resolve();
  #waitingUpdates = 0;
  #hasEnded = false;
  /** The last update that failed. It is logged then, in case nobody awaits it, and not again if the task throws it. */
  #failed: { error: unknown; failure: Failure } | undefined;

  constructor(
    private readonly name: string,
    private readonly owner: TaskOwner,
    private readonly room: TaskRoom,
  ) {}

  async run(work: TaskFunction): Promise<void> {
    const { signal } = this.#controller;
    try {
      // So that the event which started it is answered first, whatever `work` does before its first await.
      await setImmediate();
      signal.throwIfAborted();
      await work({ signal, update: (change) => this.#update(change), reject });
    } catch (error) {
      if (!signal.aborted) this.#fail(error);
    }
    while (this.#waitingUpdates) await this.#lastUpdate;
    this.#hasEnded = true;
  }

  cancel(): void {
    this.#controller.abort();
  }

  #fail(error: unknown): void {
    const failed = this.#failed;
    const isLogged = failed && failed.error === error;
    this.owner.showTaskFailure(
      isLogged ? failed.failure : this.room.fail(error, `The task ${quote(this.name)}`),
    );
  }

  #update(change: Update): Promise<void> {
    const { limits, log } = this.room.services;
    const { signal } = this.#controller;
    if (this.#hasEnded && !signal.aborted) {
      log.warnOnce(
        'late',
        `The task ${quote(this.name)} called update after it had returned. Let it await all its work.`,
      );
      this.cancel();
    } else if (this.#waitingUpdates >= limits.queuedMessages && !signal.aborted) {
      this.#fail(new RangeError('More updates wait than limits.queuedMessages allows. Await each update.'));
      this.cancel();
    }
    const updated = signal.aborted
      ? setImmediate().then(() => signal.throwIfAborted())
      : this.#enqueue(change);
    // The task need not await it.
    updated.catch(() => undefined);
    return updated;
  }

  #enqueue(change: Update): Promise<void> {
    const { signal } = this.#controller;
    const unlessCancelled: Update = (context) => {
      signal.throwIfAborted();
      const result = change(context);
      return isPromise(result) ? result.then(() => signal.throwIfAborted()) : undefined;
    };
    this.#waitingUpdates++;
    const updated = this.#lastUpdate.then(async () => {
      try {
        await this.owner.runUpdate(this.name, unlessCancelled, signal);
      } catch (error) {
        if (!signal.aborted)
          this.#failed = { error, failure: this.room.fail(error, `The task ${quote(this.name)}`) };
        throw error;
      } finally {
        // A loop of updates would otherwise never let the server read from its sockets.
        await setImmediate();
        this.#waitingUpdates--;
      }
    });
    this.#lastUpdate = updated.catch(() => undefined);
    return updated;
  }
}

/** The tasks of one visitor or room: one for each name. */
export class Tasks {
  readonly #running = new Map<string, Task>();
  #closed = false;

  constructor(
    private readonly owner: TaskOwner,
    private readonly room: TaskRoom,
  ) {}

  /** Throws if starting tasks of these names would pass the limit. */
  checkLimit(names: Iterable<string>): void {
    const { tasks } = this.room.services.limits;
    if (new Set([...this.#running.keys(), ...names]).size > tasks)
      throw new Refusal('busy', `No more than ${tasks} tasks can run at once. Wait for one to end.`);
  }

  /** Cancel the task of that name first. The new one begins when the current turn has counted. */
  start(name: string, work: TaskFunction): void {
    if (this.#closed) return;
    const task = new Task(name, this.owner, this.room);
    const forget = (): unknown => this.#running.get(name) === task && this.#running.delete(name);
    this.#running.set(name, task);
    this.room.store.afterCommit((failure) => {
      if (failure) return forget();
      this.owner.showTaskFailure(undefined);
      return detached(() => task.run(work).then(forget));
    });
  }

  cancel(name: string): void {
    this.#running.get(name)?.cancel();
    this.#running.delete(name);
  }

  close(): void {
    this.#closed = true;
    for (const name of this.#running.keys()) this.cancel(name);
  }
}
