import type { JsonObject } from '../../src/protocol/json.ts';
import type { Answer, Failure } from '../../src/protocol/wire.ts';
import { Queue, type JobQueue } from '../common/queue.ts';
import type { Ledger } from './ledger.ts';
import type { Message, Snapshot } from './plugin.ts';
import type { Services } from './services.ts';
import { MemoryTimers, type Timers } from './timers.ts';
import type { Route } from './topics.ts';

/** Decides when a room's turns count. In memory that is at once, and in a database at the commit. */
export interface RoomStore {
  /** All changes to `shared` run in it. */
  readonly queue: JobQueue;
  readonly timers: Timers;
  /** `shared` holds only what JSON can, so that it is the same after a restart. */
  readonly holdsJson: boolean;
  /** The room shows changes that may yet be rolled back, so nothing may be sent. */
  readonly hasUncommitted: boolean;
  /** Gives the room its stored state, or else `first`. */
  open(first: JsonObject): Promise<void> | void;
  /** Runs one turn. `rollBack` is called if the turn succeeds and its commit fails. */
  transact<T>(turn: () => Promise<T>, rollBack?: () => void): Promise<T>;
  /** Calls back when the turns so far count, or with the reason why they were rolled back. */
  afterCommit(callback: (failure?: Error) => unknown): void;
  /** Holds the current turn's answer back until `view` shows the turn's writes. */
  awaitWrites(view: { catchUp(): Promise<unknown> }): Promise<unknown> | undefined;
  /** Runs an event, unless another server has, and gives its answer. */
  runEventOnce(sender: Sender, id: number | undefined, run: () => Promise<Answer>): Promise<Answer>;
  /** Runs a message, unless another server has. `run` says whether it ran for each visitor, as every server must. */
  runMessageOnce(message: Message, run: () => Promise<boolean>): Promise<unknown>;
  /** Sends a DOM event to the room's visitors on every server. */
  emit(name: string, detail: string): void;
  /** A room's task runs on one server, which may be another. */
  cancelTaskElsewhere?(name: string): void;
  /** Whether it can tell which events ran under a token that this server does not know. */
  remembers(token: unknown): boolean;
  /** Throws if the caller would wait for the room for ever. */
  checkCanWait?(): void;
  close?(): void;
}

/** A visitor, as a store sees them. */
export interface Sender {
  readonly token: string | undefined;
  /** How often they have come back, here or after a time on another server. */
  readonly resumes: number;
  readonly ledger: Ledger;
}

/** A room, as its store sees it. */
export interface StoredRoom {
  readonly topic: string;
  readonly route: Route;
  readonly services: Pick<Services, 'clock' | 'limits' | 'log' | 'publisher'>;
  readonly visitors: ReadonlySet<Sender>;
  readonly shared: Snapshot;
  readonly isOpen: boolean;
  readonly tasks: { cancel(name: string): void };
  /** Throws if the value cannot be kept. */
  snapshotOf(name: 'shared', value: unknown): Snapshot;
  replaceShared(value: JsonObject): void;
  /** Closes, and sends its visitors to join again, on another server if they can. */
  evict(): void;
  /** To the visitors on this server. */
  emitHere(name: string, detail: string): void;
  deliver(message: Message): void;
  /** Handles a message inside the current job. Resolves with whether it ran for each visitor. */
  handleMessage(message: Message): Promise<boolean>;
  drained(): Promise<unknown>;
  fail(error: unknown, what: string): Failure;
}

/** What a channel's `persist` is. */
export interface StoreProvider {
  storeFor(room: StoredRoom): RoomStore;
}

export class MemoryStore implements RoomStore {
  readonly queue = new Queue();
  readonly timers: Timers;
  readonly holdsJson = false;
  readonly hasUncommitted = false;

  constructor(private readonly room: StoredRoom) {
    this.timers = new MemoryTimers(room.services.clock, (message) => {
      room.deliver(message);
      return room.drained();
    });
  }

  open(first: JsonObject): void {
    this.room.replaceShared(first);
  }

  transact<T>(turn: () => Promise<T>): Promise<T> {
    return turn();
  }

  afterCommit(callback: () => unknown): void {
    callback();
  }

  awaitWrites(view: { catchUp(): Promise<unknown> }): Promise<unknown> {
    return view.catchUp();
  }

  runEventOnce(_sender: Sender, _id: number | undefined, run: () => Promise<Answer>): Promise<Answer> {
    return run();
  }

  runMessageOnce(_message: Message, run: () => Promise<boolean>): Promise<unknown> {
    return run();
  }

  emit(name: string, detail: string): void {
    this.room.emitHere(name, detail);
  }

  remembers(): boolean {
    return false;
  }
}
