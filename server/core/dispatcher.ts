import type { Answer, Failure } from '../../src/protocol/wire.ts';
import { quote } from '../common/failure.ts';
import { handleEvent } from './events.ts';
import { ACCEPTED, Ledger } from './ledger.ts';
import type { Sender } from './store.ts';
import type { Sync } from './sync.ts';
import { Turn, type TurnRoom, type TurnVisitor } from './turn.ts';

/** An event as it came from a client. Only clients that can resume give it an `id`. */
export interface ClientEvent {
  readonly name: string;
  readonly payload: unknown;
  readonly id: number | undefined;
  readonly size: number;
}

/** A visitor, as their dispatcher sees them. */
export interface EventSender extends TurnVisitor, Sender {
  readonly room: TurnRoom;
  readonly sync: Sync | undefined;
  /** Whether their events and messages are still run. */
  readonly isActive: boolean;
  showTaskFailure(failure: undefined): void;
  enqueue(job: () => unknown): Promise<unknown>;
}

const BUSY: Failure = {
  code: 'busy',
  message: 'Too many events are waiting for their handlers. Try again shortly.',
};

/** Queues one visitor's events, runs each in a turn, and answers it. */
export class Dispatcher {
  readonly ledger = new Ledger();
  /** The id of the newest event that has got its turn. */
  lastStarted = 0;
  #queued = 0;
  #queuedBytes = 0;

  constructor(private readonly visitor: EventSender) {}

  receive(event: ClientEvent): void {
    const { limits } = this.visitor.room.services;
    if (this.#queued >= limits.queuedEvents || this.#queuedBytes >= limits.queuedBytes)
      return this.refuse(event, BUSY);
    this.#queued++;
    this.#queuedBytes += event.size;
    void this.visitor.enqueue(() => {
      this.#queued--;
      this.#queuedBytes -= event.size;
      return this.visitor.isActive ? this.#dispatch(event) : undefined;
    });
  }

  refuse({ id }: ClientEvent, failure: Failure): void {
    this.#answer(id, { status: 'error', response: failure });
  }

  async #dispatch(event: ClientEvent): Promise<void> {
    const { visitor } = this;
    const { room } = visitor;
    const { id, name } = event;
    this.lastStarted = id ?? this.lastStarted;
    const failed = (error: unknown): Answer => ({
      status: 'error',
      response: room.fail(error, `The event ${quote(name)}`),
    });
    const answer = await room.store
      .runEventOnce(visitor, id, () => this.#run(event).catch(failed))
      .catch(failed);
    room.store.afterCommit((failure) => this.#answer(id, failure ? failed(failure) : answer));
  }

  async #run({ name, payload }: ClientEvent): Promise<Answer> {
    const { room } = this.visitor;
    const turn = new Turn(room, this.visitor);
    await turn.run('event', name, payload, (call) => handleEvent(room.route, call));
    return turn.reply === undefined ? ACCEPTED : { status: 'ok', response: { reply: turn.reply } };
  }

  #answer(id: number | undefined, answer: Answer): void {
    const { room, sync } = this.visitor;
    for (const observer of room.services.observers)
      observer.onAnswer?.(answer.status === 'ok' ? 'ok' : answer.response.code);
    if (id !== undefined) this.ledger.record(id, answer);
    // `$live.error` shows one error, and this one is newer.
    if (answer.status === 'error') this.visitor.showTaskFailure(undefined);
    sync?.answer(id, answer);
  }
}
