import { PATCH } from '../../src/protocol/wire.ts';
import type { Ref } from './frames.ts';

/** What the core needs of a WebSocket, a long poll or a test's stand-in. */
export interface Transport {
  /** A large frame also comes as `parts`, which join to `text`. Visitors who see the same value get the same part. */
  send(text: string, parts?: readonly string[]): void;
  /** What `send` sends goes out in one write. */
  inOneWrite?(send: () => void): void;
  /** Bytes sent and not yet taken by the client. */
  readonly buffered: number;
  close(code: number, reason: string): void;
  /** Closes at once, dropping what is buffered. */
  destroy(): void;
  /** It fetches one state and goes, so its visitor should not be shown to others. */
  readonly isTransient?: boolean;
}

/** What a link needs of its connection. */
export interface LinkOwner {
  readonly transport: Transport;
  readonly hasJoins: boolean;
  send(text: string, parts?: readonly string[]): void;
  forget(link: Link): void;
  close(code: number, reason: string): void;
}

/** A WebSocket close code. */
export const SERVICE_RESTART = 1012;

const CONGESTED_BYTES = 65_536;
const QUOTED_PATCH = JSON.stringify(PATCH);
const LARGE_FRAME = 4_096;

/** One join of one topic on one connection. */
export class Link {
  /** False once it is closed or its connection has ended. */
  isOpen = true;
  readonly #quotedJoinRef: string;
  readonly #quotedTopic: string;

  constructor(
    readonly connection: LinkOwner,
    readonly topic: string,
    readonly joinRef: Ref,
  ) {
    this.#quotedJoinRef = JSON.stringify(joinRef);
    this.#quotedTopic = JSON.stringify(topic);
  }

  get isCongested(): boolean {
    return this.connection.transport.buffered > CONGESTED_BYTES;
  }

  /** Takes the payload as JSON text, so that one encoding serves a whole room. `split` gives it in parts. */
  send(event: string, payload: string, ref: Ref = null, split?: () => string[]): void {
    const quotedRef = ref === null ? 'null' : JSON.stringify(ref);
    const head = `[${this.#quotedJoinRef},${quotedRef},${this.#quotedTopic},${event === PATCH ? QUOTED_PATCH : JSON.stringify(event)},`;
    const parts = payload.length < LARGE_FRAME ? undefined : [head, ...(split?.() ?? [payload]), ']'];
    this.connection.send(`${head}${payload}]`, parts);
  }

  /** Ends the join without telling the client. */
  release(): void {
    this.isOpen = false;
    this.connection.forget(this);
  }

  /** Tells the client that this join is over. */
  close(event: string, payload: object = {}): void {
    if (!this.isOpen) return;
    // Released first, so that if this frame makes a clogged connection drop, that no longer affects the visitor.
    this.release();
    this.send(event, JSON.stringify(payload), this.joinRef);
  }
}
