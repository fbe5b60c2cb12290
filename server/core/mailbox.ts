import { drained, type JobQueue } from '../common/queue.ts';
import type { Subscriber } from './bus.ts';
import { runMessage, MessageBacklog, scopeOf } from './messages.ts';
import type { Message } from './plugin.ts';
import { Subscriptions } from './subscriptions.ts';
import { MemoryTimers } from './timers.ts';
import { Turn, type TurnRoom, type TurnVisitor } from './turn.ts';

/** A visitor, as their mailbox sees them. */
export interface Recipient extends TurnVisitor {
  readonly room: TurnRoom & Subscriber;
  readonly queue: JobQueue;
  readonly isJoining: boolean;
  readonly isActive: boolean;
}

/** The messages to one visitor, and the timers and subscriptions that bring them. */
export class Mailbox implements Subscriber {
  readonly timers: MemoryTimers;
  readonly subscriptions: Subscriptions;
  readonly #backlog: MessageBacklog;
  /** What came while the visitor's first state was being made. */
  readonly #early: Message[] = [];

  constructor(private readonly visitor: Recipient) {
    const { room, queue } = visitor;
    this.#backlog = new MessageBacklog(room);
    this.subscriptions = new Subscriptions(room.services, this);
    this.timers = new MemoryTimers(room.services.clock, (message) => {
      this.deliver(message);
      return Promise.all([drained(queue), drained(room.store.queue)]);
    });
  }

  deliver(message: Message): void {
    const { visitor } = this;
    if (scopeOf(visitor.room, message) === 'room') return visitor.room.deliver(message);
    if (!this.#backlog.add(message)) return;
    if (visitor.isJoining) this.#early.push(message);
    else visitor.queue.post(this.#handle, message);
  }

  /** Call it from the job in which the visitor joins. */
  async handleEarly(): Promise<void> {
    for (const message of this.#early.splice(0)) await this.#handle(message);
  }

  readonly #handle = async (message: Message): Promise<void> => {
    const { visitor } = this;
    this.#backlog.remove();
    if (visitor.isActive) await runMessage(new Turn(visitor.room, visitor), message);
  };

  close(): void {
    this.timers.close();
    this.subscriptions.close();
  }
}
