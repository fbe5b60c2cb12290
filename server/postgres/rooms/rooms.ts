import type { StoredRoom } from '../../core/store.ts';
import type { Sessions } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';
import type { Transactions } from '../statements/transactions.ts';
import { PostgresStore } from './postgres-store.ts';

const POLL_MS = 2_000;
const SWEEP_MS = 600_000;

/** This server's open persisted rooms. Notifications keep them current, and a poll makes up for a missed one. */
export class Rooms {
  readonly #open = new Map<string, Set<PostgresStore>>();
  readonly #poller = setTimeout(() => void this.#poll(), POLL_MS).unref();
  #sweptAt = 0;
  #closed = false;

  constructor(
    readonly sessions: Sessions,
    readonly transactions: Transactions,
  ) {
    sessions.line.on('live_template_room', (payload) => {
      const space = payload.indexOf(' ');
      const version = Number(payload.slice(0, space));
      for (const room of this.#open.get(payload.slice(space + 1)) ?? [])
        if (version > room.version) room.hear(version);
    });
  }

  storeFor(stored: StoredRoom): PostgresStore {
    const room = new PostgresStore(stored, this);
    const { key } = room.storage;
    this.#open.set(key, (this.#open.get(key) ?? new Set()).add(room));
    return room;
  }

  onClose(room: PostgresStore): void {
    const copies = this.#open.get(room.storage.key);
    if (copies?.delete(room) && !copies.size) this.#open.delete(room.storage.key);
  }

  async #compare(): Promise<void> {
    const unseen = new Set(this.#open.keys());
    const heads = await this.sessions.query<{ topic: string; version: number }>(
      sql`select topic, version from live_template.rooms where topic = any (${[...unseen]})`,
    );
    for (const { topic, version } of heads) {
      unseen.delete(topic);
      for (const room of this.#open.get(topic) ?? []) room.hear(version);
    }
    for (const topic of unseen) for (const room of this.#open.get(topic) ?? []) room.refresh();
    if (Date.now() < this.#sweptAt + SWEEP_MS) return;
    this.#sweptAt = Date.now();
    await this.sessions.query(sql`
      delete from live_template.room_senders where (topic, sender) in (
        select topic, sender from live_template.room_senders where expires_at < now() for update skip locked
      )`);
  }

  async #poll(): Promise<void> {
    // The line reports an outage.
    if (this.#open.size) await this.#compare().catch(() => undefined);
    if (!this.#closed) this.#poller.refresh();
  }

  close(): void {
    this.#closed = true;
    clearTimeout(this.#poller);
  }
}
