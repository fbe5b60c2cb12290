import type { CLOSE, Farewell, REJOIN } from '../../src/protocol/wire.ts';
import type { Connection } from './connection.ts';
import type { Frame } from './frames.ts';
import type { Visitor } from './visitor.ts';

/** One topic on one connection. */
export class Link {
  visitor: Visitor | undefined;
  /** Frames that came while `authorize` was still running. */
  early: Frame[] | undefined = [];
  readonly #quotedJoinRef: string;
  readonly #quotedTopic: string;

  constructor(
    readonly connection: Connection,
    readonly topic: string,
    readonly joinRef: string | null,
  ) {
    this.#quotedJoinRef = JSON.stringify(joinRef);
    this.#quotedTopic = JSON.stringify(topic);
  }

  get congested(): boolean {
    return this.connection.congested;
  }

  /** Takes the payload as JSON text, so that one encoding serves a whole room. */
  send(event: string, payload: string, ref: string | null = null): void {
    const quotedRef = ref === null ? 'null' : JSON.stringify(ref);
    this.connection.send(
      `[${this.#quotedJoinRef},${quotedRef},${this.#quotedTopic},${JSON.stringify(event)},${payload}]`,
    );
  }

  /** Tells the client that this join is over, and lets go of the visitor. */
  close(event: typeof CLOSE | typeof REJOIN, farewell: Farewell = {}): void {
    this.send(event, JSON.stringify(farewell), this.joinRef);
    this.connection.forget(this);
    this.visitor = undefined;
  }
}
