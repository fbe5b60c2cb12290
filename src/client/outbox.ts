import { EVENT_PREFIX, eventRef } from '../protocol/wire.ts';
import { LiveError } from './live-error.ts';

/** A server's default burst, so that a full outbox can be sent at once. */
const CAPACITY = 500;
/** Room for a frame's refs and punctuation. */
const FRAME_OVERHEAD = 80;

const MAX_BYTES_OF_A_CHARACTER = 3;

const isLargerThan = (bytes: number, text: string): boolean =>
  text.length * MAX_BYTES_OF_A_CHARACTER > bytes && new TextEncoder().encode(text).length > bytes;

export interface Entry {
  name: string;
  payload: unknown;
  settle(error?: LiveError, reply?: unknown): void;
  /** It was settled as accepted, and has failed after all. */
  revoke?: (error: LiveError) => void;
  /** Given when the event is first sent. */
  id?: number;
  /** A server may have it. */
  exposed?: boolean;
  /** It was sent on the current join. */
  sent?: boolean;
}

export const outcomeUnknown = ({ name }: Entry): LiveError =>
  new LiveError(
    'outcome-unknown',
    `The connection ended before "${name}" was answered, so its outcome is unknown.`,
  );

/** The events that have no answer yet, in the order they were pushed. */
export class Outbox {
  readonly entries = new Set<Entry>();
  lastId = 0;
  /** `persist` stores here which events a server may have, before any has them. */
  beforeSend: (() => void) | undefined;

  add(entry: Entry): void {
    if (this.entries.size < CAPACITY) this.entries.add(entry);
    else
      entry.settle(
        new LiveError('outbox-full', `Not sent: ${CAPACITY} events are waiting. Try again later.`),
      );
  }

  settle(entry: Entry | undefined, error?: LiveError, reply?: unknown): void {
    if (entry && this.entries.delete(entry)) entry.settle(error, reply);
  }

  find(id: number): Entry | undefined {
    for (const entry of this.entries) if (entry.id === id) return entry;
    return undefined;
  }

  /** Sends what the current join has not carried yet. */
  flush(
    topic: string,
    frameBytes: number,
    send: (event: string, payload: unknown, ref: string) => void,
  ): void {
    let oldest: number | undefined;
    const due: Entry[] = [];
    for (const entry of this.entries) {
      if (!entry.sent) {
        // The server would close the socket on such a frame, and again each time that it was resent.
        if (isLargerThan(frameBytes - FRAME_OVERHEAD, JSON.stringify([topic, entry.name, entry.payload]))) {
          this.settle(
            entry,
            new LiveError('bad-payload', `Not sent: the server takes ${frameBytes} bytes at most.`),
          );
          continue;
        }
        entry.id ??= ++this.lastId;
        entry.sent = entry.exposed = true;
        due.push(entry);
      }
      oldest ??= entry.id;
    }
    if (due.length) this.beforeSend?.();
    for (const { name, payload, id } of due) send(EVENT_PREFIX + name, payload, eventRef(id!, oldest!));
  }

  /** The join is over. If the server said how far it got, later events are known not to have run. */
  interrupt(received = Infinity): void {
    for (const entry of this.entries) {
      entry.sent = false;
      if (entry.id! > received) entry.exposed = false;
    }
  }

  /** Gives up on events that may have run, and with `error`, on all the others too. */
  abandon(error?: LiveError): void {
    for (const entry of [...this.entries]) {
      if (entry.exposed) this.settle(entry, outcomeUnknown(entry));
      else if (error) this.settle(entry, error);
    }
  }
}
