import { AssertionError } from 'node:assert';
import { clearTimeout, setTimeout } from 'node:timers';
import { inspect } from 'node:util';
import type { PushEvent, StateOf } from '../../src/bindings/types.ts';
import type { LiveError } from '../../src/client/live-error.ts';
import type { Status } from '../../src/client/live-state.ts';
import { isRecord } from '../../src/protocol/json.ts';
import { holdsFile } from '../../src/protocol/nested-files.ts';
import { takeFiles } from '../../src/protocol/take-files.ts';
import { NAVIGATE, UPLOAD, type UploadRequest } from '../../src/protocol/wire.ts';
import type { Unchecked } from '../channel.ts';
import type { UploadStore } from '../features/uploads/store.ts';
import type { DirectState, JoinRequest } from './direct-state.ts';

// Taken now, so that a runner's fake timers cannot stop a failure from being reported.
const [startTimer, stopTimer] = [setTimeout, clearTimeout];

/** An object matches if it has these keys, a list if it has these items, and a function says for itself. */
export type Pattern<T> =
  | ((value: T) => unknown)
  | (T extends (infer Item)[]
      ? Pattern<Item>[]
      : T extends object
        ? { [Key in keyof T]?: Pattern<T[Key]> }
        : T);

function matches(value: unknown, pattern: unknown): boolean {
  if (typeof pattern === 'function') return !!(pattern as (value: unknown) => unknown)(value);
  if (Array.isArray(pattern))
    return (
      Array.isArray(value) &&
      value.length === pattern.length &&
      pattern.every((item, index) => matches(value[index], item))
    );
  if (!isRecord(pattern)) return value === pattern;
  return isRecord(value) && Object.entries(pattern).every(([key, item]) => matches(value[key], item));
}

const show = (value: unknown): string =>
  typeof value === 'function' ? String(value) : inspect(value, { depth: 8, breakLength: 100 });

export interface Harness {
  timeoutMs: number;
  log: string[];
  uploads: UploadStore;
  settle(): Promise<void>;
}

/** One visitor of a test server. */
export class TestVisitor<Channel = unknown> {
  /** What the server has emitted and `expectEmit` has not taken. */
  readonly emitted: { name: string; detail: Unchecked }[] = [];
  readonly #live: DirectState;
  readonly #harness: Harness;
  readonly #waiters = new Set<() => void>();

  /** @internal */
  constructor(
    readonly name: string,
    live: DirectState,
    harness: Harness,
  ) {
    this.#live = live;
    this.#harness = harness;
    live.observers.add((type, detail) => {
      if (!type.startsWith('livestate-')) this.emitted.push({ name: type, detail: detail as Unchecked });
      for (const check of this.#waiters) check();
    });
  }

  get state(): StateOf<Channel> {
    return this.#live.state as StateOf<Channel>;
  }

  get status(): Status {
    return this.#live.status;
  }

  get error(): LiveError | undefined {
    return this.#live.error;
  }

  /** Resolves with the reply, or rejects with a `LiveError`. A `File` in the payload is uploaded. */
  readonly send: PushEvent<Channel> = (name, payload?) =>
    holdsFile(payload) ? this.#upload(name, payload as object) : this.#live.pushEvent(name, payload);

  async #upload(event: string, payload: object): Promise<unknown> {
    const { files, rest } = takeFiles(payload);
    const request: UploadRequest = {
      event,
      files: files.map(({ field, inList, file: { name, type, size } }) => ({
        field,
        inList,
        name,
        type,
        size,
      })),
    };
    const ticket = await this.#live.pushEvent<string>(UPLOAD, request);
    for (const [index, { file }] of files.entries())
      await this.#harness.uploads.receive(ticket, index, file.stream());
    return this.#live.pushEvent(event, { ...rest, [UPLOAD]: ticket });
  }

  /** As a click on a link does. */
  async navigate(url: string): Promise<void> {
    await this.#live.pushEvent(NAVIGATE, { url });
  }

  #failure(expected: string): AssertionError {
    const { log } = this.#harness;
    const lines = [
      `Expected ${this.name} ${expected}`,
      `Status: ${this.status}${this.error ? ` (${this.error.message})` : ''}`,
      `State: ${show(this.state)}`,
      `Emitted: ${show(this.emitted)}`,
      ...(log.length ? [`The server logged: ${log.join('\n')}`] : []),
    ];
    return new AssertionError({ message: lines.join('\n') });
  }

  /** What went wrong in a pattern's own function counts as "not yet". */
  #until(holds: () => unknown, expected: string): Promise<void> {
    // Made here, so that its stack leads to the test.
    const { stack } = new Error();
    return new Promise((resolve, reject) => {
      const end = (): void => {
        stopTimer(timer);
        this.#waiters.delete(check);
      };
      const timer = startTimer(() => {
        const failure = this.#failure(expected);
        end();
        reject(Object.assign(failure, { stack: stack?.replace('Error', () => String(failure)) }));
      }, this.#harness.timeoutMs);
      const check = (): void => {
        try {
          if (holds()) resolve(void end());
        } catch {
          return;
        }
      };
      this.#waiters.add(check);
      check();
    });
  }

  /** Waits until the state matches. */
  expectState(pattern: Pattern<StateOf<Channel>>): Promise<void> {
    return this.#until(() => matches(this.state, pattern), `to see ${show(pattern)}`);
  }

  #find(name: string, pattern: unknown): number {
    return this.emitted.findIndex(
      (event) => event.name === name && (pattern === undefined || matches(event.detail, pattern)),
    );
  }

  /** Waits for an emitted event, takes it, and resolves with its detail. */
  async expectEmit(name: string, pattern?: Pattern<Unchecked>): Promise<Unchecked> {
    let detail: Unchecked | undefined;
    const take = (): boolean => {
      const index = this.#find(name, pattern);
      if (index >= 0) detail = this.emitted.splice(index, 1)[0]!.detail;
      return index >= 0;
    };
    await this.#until(take, `to get "${name}"${pattern ? ` with ${show(pattern)}` : ''}`);
    return detail!;
  }

  /** Waits until the server has nothing left to do, and fails if such an event has come. */
  async expectNoEmit(name: string, pattern?: Pattern<Unchecked>): Promise<void> {
    await this.#harness.settle();
    if (this.#find(name, pattern) >= 0) throw this.#failure(`not to get "${name}"`);
  }

  /** Ends the connection without a goodbye. What the visitor sends now waits for `restore`. */
  cut(): void {
    this.#live.cut();
  }

  /** Joins again, and resumes if that is still possible. `changes` are sent from now on. Rejects if the join is refused. */
  async restore(changes?: JoinRequest): Promise<void> {
    const live = this.#live;
    live.request = { ...live.request, ...changes };
    if (changes || live.status !== 'live') live.cut();
    live.connect();
    live.open();
    await new Promise<void>((resolve) => {
      const check = (): void => {
        if (live.status !== 'live' && live.status !== 'error') return;
        this.#waiters.delete(check);
        resolve();
      };
      this.#waiters.add(check);
      check();
    });
    if (live.status === 'error') throw live.error!;
  }

  async leave(): Promise<void> {
    this.#live.disconnect();
    await this.#harness.settle();
  }
}
