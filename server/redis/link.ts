import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type * as Redis from 'redis';
import { backOff } from '../../src/protocol/back-off.ts';
import { withinTime } from '../common/failure.ts';
import type { Logger } from '../common/log.ts';

export interface LinkSettings {
  url: string;
  prefix: string;
  leaseMs: number;
  logger: Logger;
}

export const MAX_RETRY_MS = 3_000;
const WARN_EVERY_MS = 60_000;

/** Replies that a new connection may mend, as after a failover. */
const WRONG_SERVER = /^(READONLY|MASTERDOWN|NOAUTH)/;

const open = (create: typeof Redis.createClient, url: string) =>
  create({ url, disableOfflineQueue: true, socket: { reconnectStrategy: false } });

type Client = ReturnType<typeof open>;

/**
 * Two connections, for commands and for the subscription. The client's own reconnecting does not notice one
 * that has gone silent, so both are pinged, and replaced together.
 */
export class RedisLink extends EventEmitter<{
  message: [kind: string, server: string, body: unknown[]];
  up: [];
  beat: [];
}> {
  /** This server's name to the others. */
  readonly id = randomUUID();
  #clients: [commands: Client, subscriber: Client] | undefined;
  #timer: NodeJS.Timeout | undefined;
  #reported = false;
  #warnedAt = -Infinity;
  #closed = false;

  constructor(
    private readonly redis: typeof Redis,
    readonly settings: LinkSettings,
  ) {
    super();
  }

  get reachable(): boolean {
    return !!this.#clients;
  }

  /** Resolves after one try. If that fails, more follow. */
  async connect(tries = 0): Promise<void> {
    const { url, prefix, leaseMs, logger } = this.settings;
    const clients: [Client, Client] = [
      open(this.redis.createClient, url),
      open(this.redis.createClient, url),
    ];
    for (const client of clients)
      client.on('error', (error) => this.#clients === clients && this.#drop(clients, error, 0));
    try {
      const connected = Promise.all(clients.map((client) => client.connect()));
      await withinTime(
        leaseMs / 2,
        connected.then(() => clients[1].subscribe(prefix, (text) => this.#receive(text))),
      );
      if (this.#closed) throw new Error('Closed');
    } catch (error) {
      return this.#drop(clients, error, tries + 1);
    }
    this.#clients = clients;
    if (this.#reported) logger.warn('The connection to Redis is back.');
    this.#reported = false;
    this.emit('up');
    void this.#beat(clients);
  }

  async #beat(clients: [Client, Client]): Promise<void> {
    const { leaseMs } = this.settings;
    try {
      const pings = clients.map((client) => client.ping().catch((error) => this.#fail(clients, error, 0)));
      await withinTime(leaseMs / 2, Promise.all(pings));
    } catch (error) {
      this.#fail(clients, error, 0);
    }
    if (this.#clients !== clients) return;
    this.emit('beat');
    this.#timer = setTimeout(() => void this.#beat(clients), leaseMs / 5);
  }

  /** A Redis that refuses a command, as at `maxmemory` or with a full disk, may still carry broadcasts. */
  #fail(clients: Client[], error: unknown, tries: number): void {
    if (this.#clients !== clients) return;
    if (!(error instanceof this.redis.ErrorReply) || WRONG_SERVER.test(error.message))
      return this.#drop(clients, error, tries);
    if (Date.now() < this.#warnedAt + WARN_EVERY_MS) return;
    this.#warnedAt = Date.now();
    this.settings.logger.warn(
      `Redis refuses commands (${error.message}). Check its memory, disk and access rules. Presence may be out of date until then.`,
    );
  }

  #drop(clients: Client[], error: unknown, tries: number): void {
    this.#clients = undefined;
    clearTimeout(this.#timer);
    for (const client of clients) if (client.isOpen) client.destroy();
    if (this.#closed) return;
    if (!this.#reported) {
      const { message, code } = error as NodeJS.ErrnoException;
      this.settings.logger.warn(
        `Cannot reach Redis at ${new URL(this.settings.url).host} (${code === 'timeout' ? 'it went silent' : message || code}). Check that it runs, and its URL. Broadcasts fail until it is back.`,
      );
    }
    this.#reported = true;
    this.#timer = setTimeout(() => void this.connect(tries), backOff(tries, 100, MAX_RETRY_MS));
  }

  #receive(text: string): void {
    try {
      const [kind, server, ...body] = JSON.parse(text) as [string, string, ...unknown[]];
      if (server !== this.id) this.emit('message', kind, server, body);
    } catch (error) {
      this.settings.logger.error(
        `Something else publishes on the Redis channel ${this.settings.prefix}. Choose another prefix.`,
        error,
      );
    }
  }

  /** Gives nothing while Redis is away or refuses. That is reported, but not for each command. */
  async run<T>(command: (client: Client) => Promise<T>): Promise<T | undefined> {
    const clients = this.#clients;
    if (!clients) return undefined;
    try {
      return await command(clients[0]);
    } catch (error) {
      this.#fail(clients, error, 5);
      return undefined;
    }
  }

  /** To all the other servers. Resolves with whether Redis took it. */
  async publish(kind: string, ...body: unknown[]): Promise<boolean> {
    const text = JSON.stringify([kind, this.id, ...body]);
    return (await this.run((client) => client.publish(this.settings.prefix, text))) !== undefined;
  }

  /** Lets what was sent get out first. */
  async close(): Promise<void> {
    this.#closed = true;
    await (
      withinTime(
        1_000,
        this.run((client) => client.ping()),
      ) as Promise<unknown>
    ).catch(() => undefined);
    this.#drop(this.#clients ?? [], undefined, 0);
  }
}
