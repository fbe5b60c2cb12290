import { randomInt } from 'node:crypto';
import type { JsonObject } from '../../src/protocol/json.ts';
import { pack, unpack, type PackedState } from '../state/packed-state.ts';

/** Past either, the oldest patches are forgotten, and a client that lacks those gets a whole state. */
const MAX_PATCHES = 1_000;
const MAX_CHARACTERS = 65_536;

/** What a visitor's client was last sent, so that a resume can send only what it lacks. */
export class History {
  /** Counts states and patches. It starts at random, so that another server's count is not taken for ours. */
  revision = randomInt(2 ** 30);
  /** The operations of the last patches, which a link that is cut may have lost. */
  #patches: string[] | undefined;
  #characters = 0;
  #revisionAtHeartbeat = 0;
  #parked: PackedState | undefined;

  recordState(): void {
    this.revision++;
    this.#patches = undefined;
    this.#characters = 0;
  }

  recordPatch(operations: string): void {
    const patches = (this.#patches ??= []);
    this.revision++;
    this.#characters += operations.length;
    patches.push(operations);
    while (patches.length > MAX_PATCHES || this.#characters > MAX_CHARACTERS) this.#forgetOldest();
  }

  /** A client sends a heartbeat when the last one is answered, so it has all that was sent before that one. */
  trim(): void {
    while ((this.#patches?.length ?? 0) > this.revision - this.#revisionAtHeartbeat) this.#forgetOldest();
    this.#revisionAtHeartbeat = this.revision;
  }

  #forgetOldest(): void {
    this.#characters -= this.#patches!.shift()!.length;
  }

  /** Keeps the last state that was sent, until a resume. `own` is the part of it that the visitor holds anyway. */
  park(sent: JsonObject | undefined, own: JsonObject | undefined, room: object): void {
    this.#parked = sent && pack(sent, own, room);
  }

  /** The last state that was sent, and the patches that lead there from `revision`. Nothing if they are not all known. */
  resume(revision: unknown): { state: JsonObject; missed: string[] } | undefined {
    const parked = this.#parked;
    const patches = this.#patches ?? [];
    this.#parked = undefined;
    const behind = Number.isInteger(revision) ? this.revision - (revision as number) : -1;
    if (!parked || behind < 0 || behind > patches.length) return undefined;
    return { state: unpack(parked), missed: patches.slice(patches.length - behind).filter(Boolean) };
  }
}
