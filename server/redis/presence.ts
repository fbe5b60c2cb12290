import type { Entry, PresenceExchange } from '../features/presence/rosters.ts';
import type { RedisLink } from './link.ts';

/** Arrivals and departures within this time are one write. */
const MERGE_MS = 25;
/** A topic that only killed servers had written to goes by itself. Living ones write again in time. */
const KEPT_MS = 3_600_000;

interface Watch {
  onChange(entries: Entry[]): void;
  byServer: Map<string, Entry[]>;
}

/**
 * Each topic is a hash in Redis with one field for each server. Each server also holds a key that expires
 * unless it is renewed, and the others drop the entries of a server whose key is gone.
 */
export class RedisPresence implements PresenceExchange {
  readonly #watches = new Map<string, Watch>();
  readonly #own = new Map<string, () => Entry[]>();
  readonly #unwritten = new Set<string>();
  #timer: NodeJS.Timeout | undefined;
  #rewrittenAt = 0;
  /** When leases last could not be renewed. */
  #interruptedAt = 0;

  constructor(private readonly link: RedisLink) {
    link.on('up', () => {
      this.#interruptedAt = Date.now();
      this.#rewrittenAt = 0;
      for (const topic of this.#watches.keys()) void this.#read(topic);
    });
    link.on('beat', () => void this.#renew().then(() => this.#dropLapsed()));
    link.on('message', (kind, server, [topic, entries]) => {
      if (kind === 'presence') this.#take(topic as string, [[server, entries as Entry[]]]);
    });
  }

  #key(kind: 'topic' | 'server', name: string): string {
    return `${this.link.settings.prefix}:${kind}:${JSON.stringify(name)}`;
  }

  watch(topic: string, onChange: Watch['onChange']): () => void {
    this.#watches.set(topic, { onChange, byServer: new Map() });
    void this.#read(topic);
    return () => this.#watches.delete(topic);
  }

  #take(topic: string, lists: [server: string, entries: Entry[]][]): void {
    const watch = this.#watches.get(topic);
    if (!watch || !lists.length) return;
    // Always a new list, which is how `#read` tells that it was overtaken.
    for (const [server, entries] of lists) watch.byServer.set(server, entries);
    watch.onChange([...watch.byServer.values()].flat());
  }

  async #read(topic: string): Promise<void> {
    const before = new Map(this.#watches.get(topic)!.byServer);
    const stored = await this.link.run((client) => client.hGetAll(this.#key('topic', topic)));
    // A killed server's field stays until someone who watches the topic finds that out.
    for (const server of await this.#lapsedAmong(Object.keys(stored ?? {}))) {
      delete stored![server];
      void this.link.run((client) => client.hDel(this.#key('topic', topic), server));
    }
    const known = this.#watches.get(topic)?.byServer;
    if (!stored || !known) return;
    const servers = [...new Set([...before.keys(), ...Object.keys(stored)])];
    const current = servers.filter(
      (server) => server !== this.link.id && known.get(server) === before.get(server),
    );
    this.#take(
      topic,
      current.map((server) => [server, JSON.parse(stored[server] ?? '[]') as Entry[]]),
    );
  }

  publish(topic: string, entries: () => Entry[]): void {
    this.#own.set(topic, entries);
    this.#unwritten.add(topic);
    this.#timer ??= setTimeout(() => this.write(), MERGE_MS);
  }

  write(): void {
    const { link } = this;
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (!link.reachable) return;
    for (const topic of this.#unwritten) {
      const entries = this.#own.get(topic)!();
      const key = this.#key('topic', topic);
      if (!entries.length) this.#own.delete(topic);
      const written = link.run<unknown>((client) =>
        entries.length
          ? client.multi().hSet(key, link.id, JSON.stringify(entries)).pExpire(key, KEPT_MS).exec()
          : client.hDel(key, link.id),
      );
      // What Redis did not take is written again at the next beat.
      void written.then((result) => {
        if (result === undefined) this.#rewrittenAt = 0;
      });
      void link.publish('presence', topic, entries);
    }
    this.#unwritten.clear();
  }

  async #renew(): Promise<void> {
    const { link } = this;
    const options = { expiration: { type: 'PX', value: link.settings.leaseMs }, GET: true } as const;
    const wasHeld = await link.run((client) => client.set(this.#key('server', link.id), '1', options));
    if (wasHeld === undefined) this.#interruptedAt = Date.now();
    if (wasHeld && Date.now() < this.#rewrittenAt + KEPT_MS / 2) return;
    this.#rewrittenAt = Date.now();
    for (const topic of this.#own.keys()) this.#unwritten.add(topic);
    this.write();
  }

  async #lapsedAmong(servers: string[]): Promise<string[]> {
    if (!servers.length) return [];
    const leases = await this.link.run((client) =>
      client.mGet(servers.map((server) => this.#key('server', server))),
    );
    return servers.filter((server, index) => leases?.[index] === null && server !== this.link.id);
  }

  async #dropLapsed(): Promise<void> {
    const { link } = this;
    const servers = [...new Set([...this.#watches.values()].flatMap(({ byServer }) => [...byServer.keys()]))];
    // After Redis has restarted or been full, the others need a moment to renew theirs.
    if (Date.now() < this.#interruptedAt + link.settings.leaseMs / 2) return;
    for (const server of await this.#lapsedAmong(servers)) {
      for (const [topic, { byServer }] of this.#watches) {
        if (!byServer.has(server)) continue;
        this.#take(topic, [[server, []]]);
        byServer.delete(server);
        void link.run((client) => client.hDel(this.#key('topic', topic), server));
      }
    }
  }
}
