import type { JsonObject } from '../../src/protocol/json.ts';
import * as wire from '../../src/protocol/wire.ts';
import type { Link } from './link.ts';
import type { Publisher, Stale } from './publisher.ts';
import type { Services } from './services.ts';
import type { RoomStore } from './store.ts';

/** A WebSocket close code. */
const TRY_AGAIN_LATER = 1013;

/** A visitor, as the source of what their client should hold. */
export interface SyncSource {
  readonly room: { readonly store: RoomStore; readonly services: Pick<Services, 'limits' | 'publisher'> };
  /** Only a client that asked for our additions to the wire has one. */
  readonly token: string | undefined;
  /** Nothing, while it is not ready. If making it fails, the failure is reported and `fallback` is given. */
  visibleState(fallback: JsonObject | undefined): JsonObject | undefined;
}

/** Keeps the client on one link equal to its visitor: first a whole state, then patches, events and answers. */
export class Sync implements Stale {
  /** What the client holds. Without it, the client is due a whole state. */
  #sent: JsonObject | undefined;
  #version = 0;
  /** LiveState answers each event with a patch, even an empty one. */
  #patchesOwed = 0;
  /** Emitted events and answers. They follow the patch that shows their handler's work. */
  #outgoing: [event: string, payload: string, ref?: string][] | undefined;

  constructor(
    readonly link: Link,
    private readonly source: SyncSource,
  ) {}

  get #publisher(): Publisher {
    return this.source.room.services.publisher;
  }

  markStale(): void {
    this.#publisher.mark(this);
  }

  /** The client has lost track, and gets a whole state. */
  refresh(): void {
    this.#sent = undefined;
    this.markStale();
  }

  send(event: string, payload: string, ref?: string): void {
    const { queuedMessages } = this.source.room.services.limits;
    if ((this.#outgoing ??= []).push([event, payload, ref]) > queuedMessages) this.flush();
    // They still wait, as the state is loading. The client resumes, and asks for its answers again.
    if (this.#outgoing?.length > queuedMessages)
      this.link.connection.close(TRY_AGAIN_LATER, 'Too much is waiting');
    this.markStale();
  }

  answer(id: number | undefined, answer: wire.Answer): void {
    if (id !== undefined) return this.send(wire.REPLY, JSON.stringify(answer), wire.answerRef(id));
    if (answer.status === 'error') return this.report(answer.response);
    // LiveState's order: the emitted events, then the patch.
    this.#sendOutgoing();
    this.#patchesOwed++;
    this.flush();
  }

  report({ message, code, errors }: wire.Failure): void {
    this.link.send(
      wire.ERROR,
      JSON.stringify(this.source.token ? { message, code, errors } : { message, errors }),
    );
  }

  announce(trouble: wire.Failure | undefined): void {
    if (this.source.token) this.send(wire.TROUBLE, JSON.stringify(trouble ?? {}));
    else if (trouble) this.send(wire.ERROR, JSON.stringify({ message: trouble.message }));
  }

  /** Sends what the client lacks. */
  flush(): void {
    const { link } = this;
    const { store } = this.source.room;
    const publisher = this.#publisher;
    if (!link.isOpen) return;
    if (store.hasUncommitted) return store.afterCommit(() => this.markStale());
    if (link.isCongested && !this.#outgoing && !this.#patchesOwed) return publisher.markLater(this);
    const next = this.source.visibleState(this.#sent);
    if (!next) return;
    if (!this.#sent) link.send(wire.STATE, JSON.stringify({ state: next, version: this.#version }));
    const operations = this.#sent ? publisher.encodeChanges(this.#sent, next) : '';
    this.#sent = next;
    if (operations) this.#sendPatch(operations);
    while (this.#patchesOwed) this.#sendPatch('');
    if (this.#outgoing) this.#sendOutgoing();
  }

  /** Sends the answers that are ready, and asks the client to join again. */
  dismiss(farewell: wire.Farewell): void {
    this.flush();
    this.#sendOutgoing();
    this.link.close(wire.REJOIN, farewell);
  }

  #sendPatch(operations: string): void {
    if (this.#patchesOwed) this.#patchesOwed--;
    this.#version = this.#version < this.#publisher.maxVersion ? this.#version + 1 : 0;
    this.link.send(wire.PATCH, `{"patch":[${operations}],"version":${this.#version}}`);
  }

  #sendOutgoing(): void {
    const outgoing = this.#outgoing ?? [];
    this.#outgoing = undefined;
    for (const [event, payload, ref] of outgoing) this.link.send(event, payload, ref);
  }
}
