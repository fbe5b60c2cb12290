import type { JsonObject } from '../../src/protocol/json.ts';
import * as wire from '../../src/protocol/wire.ts';
import type { History } from './history.ts';
import type { Link } from './link.ts';
import type { Publisher, Stale } from './publisher.ts';
import type { Services } from './services.ts';
import type { RoomStore } from './store.ts';

/** A WebSocket close code. */
const TRY_AGAIN_LATER = 1013;

/** Unlike `join`, it does not copy the texts. */
const joinWithCommas = (texts: string[]): string =>
  texts.reduce((all, text) => (all ? `${all},${text}` : text), '');

/** A visitor, as the source of what their client should hold. */
export interface SyncSource {
  readonly room: { readonly store: RoomStore; readonly services: Pick<Services, 'limits' | 'publisher'> };
  /** Only a client that asked for our additions to the wire has one. */
  readonly token: string | undefined;
  /** Only a client that takes appends and a partial resume has one. */
  readonly history: History | undefined;
  readonly taskFailure: wire.Failure | undefined;
  /** Nothing, while it is not ready. If making it fails, the failure is reported and `fallback` is given. */
  visibleState(fallback: JsonObject | undefined): JsonObject | undefined;
}

/** Keeps the client on one link equal to its visitor: first a whole state, then patches, events and answers. */
export class Sync implements Stale {
  /** What the client holds. Without it, the client is due a whole state. */
  sent: JsonObject | undefined;
  /** After a resume, until the first frame: the patches that lead from what the client has to `sent`. */
  #missed: string[] | undefined;
  #viewTrouble: wire.Failure | undefined;
  #version = 0;
  /** LiveState answers each event with a patch, even an empty one. */
  #patchesOwed = 0;
  /** Emitted events and answers. They follow the patch that shows their handler's work. */
  #outgoing: [event: string, payload: string, ref?: string][] | undefined;

  constructor(
    readonly link: Link,
    private readonly source: SyncSource,
    revision: number | undefined,
  ) {
    const resumed = source.history?.resume(revision);
    this.sent = resumed?.state;
    this.#missed = resumed?.missed;
  }

  get #publisher(): Publisher {
    return this.source.room.services.publisher;
  }

  markStale(): void {
    this.#publisher.mark(this);
  }

  /** The client has lost track, and gets a whole state. */
  refresh(): void {
    this.sent = this.#missed = undefined;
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

  /** Says why part of the state is missing or may be old, or that it no longer is. */
  announce(viewTrouble: wire.Failure | undefined): void {
    this.#viewTrouble = viewTrouble;
    this.announceTrouble();
  }

  /** The page shows it as `$live.error` until it is told otherwise. */
  announceTrouble(): void {
    const trouble = this.#viewTrouble ?? this.source.taskFailure;
    if (this.source.token) this.send(wire.TROUBLE, JSON.stringify(trouble ?? {}));
    else if (trouble) this.send(wire.ERROR, JSON.stringify({ message: trouble.message }));
  }

  /** Sends what the client lacks. */
  flush(): void {
    const { transport } = this.link.connection;
    // A patch and its answer are two frames, and a write costs more than making both.
    if (this.#outgoing && transport.inOneWrite) transport.inOneWrite(() => this.#flush());
    else this.#flush();
  }

  #flush(): void {
    const { link } = this;
    const { store } = this.source.room;
    const publisher = this.#publisher;
    if (!link.isOpen) return;
    if (store.hasUncommitted) return store.afterCommit(() => this.markStale());
    if (link.isCongested && !this.#outgoing && !this.#patchesOwed) return publisher.markLater(this);
    const next = this.source.visibleState(this.sent);
    if (!next) return;
    const { sent } = this;
    this.sent = next;
    if (!sent) this.#sendState(next);
    else {
      const changes = publisher.encoder.changes(sent, next, !!this.source.history);
      if (changes.length || this.#missed) this.#sendPatch(changes);
    }
    while (this.#patchesOwed) this.#sendPatch([]);
    if (this.#outgoing) this.#sendOutgoing();
  }

  /** Sends the answers that are ready, and asks the client to join again. */
  dismiss(farewell: wire.Farewell): void {
    this.flush();
    this.#sendOutgoing();
    this.link.close(wire.REJOIN, farewell);
  }

  #sendState(state: JsonObject): void {
    this.source.history?.recordState();
    this.#sendList(wire.STATE, '{"state":{', this.#publisher.encoder.members(state), '}');
  }

  #sendPatch(changes: string[]): void {
    const missed = this.#missed;
    this.#missed = undefined;
    this.source.history?.recordPatch(joinWithCommas(changes));
    if (missed) return this.#sendList(wire.STATE, '{"patch":[', [...missed, ...changes], ']');
    if (this.#patchesOwed) this.#patchesOwed--;
    this.#version = this.#version < this.#publisher.maxVersion ? this.#version + 1 : 0;
    this.#sendList(wire.PATCH, '{"patch":[', changes, ']');
  }

  #sendList(event: string, opening: string, items: string[], closing: string): void {
    const end = `${closing},"version":${this.#version}}`;
    const split = (): string[] => [
      opening,
      ...items.flatMap((item, index) => (index ? [',', item] : item)),
      end,
    ];
    this.link.send(event, opening + joinWithCommas(items) + end, null, split);
  }

  #sendOutgoing(): void {
    const outgoing = this.#outgoing ?? [];
    this.#outgoing = undefined;
    for (const [event, payload, ref] of outgoing) this.link.send(event, payload, ref);
  }
}
