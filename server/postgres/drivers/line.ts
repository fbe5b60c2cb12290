import { randomUUID } from 'node:crypto';
import { EventEmitter } from 'node:events';
import type { Client } from 'pg';
import { backOff } from '../../../src/protocol/back-off.ts';
import type { Logger } from '../../common/log.ts';
import { destroy } from './client.ts';
import { Echoes } from './echoes.ts';
import { CHANNELS, type Driver, type Line, type LineEvents } from './driver.ts';

const HELLO_MS = 3_000;

/** The listening connection. It proves itself alive by notifying itself, and is replaced when it cannot. */
export class ServerLine extends EventEmitter<LineEvents> implements Line {
  readonly #ownChannel = `live_template_${randomUUID().replaceAll('-', '')}`;
  readonly #echoes: Echoes;
  #client: Client | undefined;
  #timer: NodeJS.Timeout | undefined;
  #closed = false;

  constructor(
    private readonly newClient: () => Client,
    private readonly settings: { logger: Logger; heartbeatMs: number },
  ) {
    super();
    this.setMaxListeners(0);
    this.#echoes = new Echoes(
      settings.heartbeatMs,
      (echo) => this.#client!.query('select pg_notify($1, $2)', [this.#ownChannel, echo]),
      (error) => this.#lose(this.#client, error),
    );
  }

  get reachable(): boolean {
    return !!this.#client;
  }

  /** Resolves with whether it hears what the driver's other connections notify. */
  async open(driver: Driver): Promise<boolean> {
    const client = await this.#connect();
    const wire = await driver.acquire(HELLO_MS);
    let timer: NodeJS.Timeout | undefined;
    const heard = new Promise<boolean>((resolve) => {
      client.on('notification', ({ payload }) => payload === 'hello' && resolve(true));
      timer = setTimeout(() => setImmediate(resolve, false), HELLO_MS);
    });
    try {
      await wire.run(`select pg_notify($1, 'hello')`, [this.#ownChannel]);
      return await heard;
    } finally {
      clearTimeout(timer);
      wire.release();
    }
  }

  async #connect(): Promise<Client> {
    const client = this.newClient();
    const impatience = setTimeout(destroy, 10_000, client);
    client.on('error', (error) => this.#lose(client, error));
    client.on('notification', ({ channel, payload = '' }) => {
      if (channel === this.#ownChannel) this.#echoes.hear(payload);
      else this.emit(channel as (typeof CHANNELS)[number], payload);
    });
    try {
      await client.connect();
      await client.query([...CHANNELS, this.#ownChannel].map((channel) => `listen ${channel}`).join('; '));
      if (this.#closed) throw new Error('Closed');
    } catch (error) {
      destroy(client);
      throw error;
    } finally {
      clearTimeout(impatience);
    }
    this.#echoes.start();
    return (this.#client = client);
  }

  flush(): Promise<void> {
    return this.#echoes.flush();
  }

  #lose(client: Client | undefined, error: unknown): void {
    if (!client || client !== this.#client) return;
    this.#client = undefined;
    destroy(client);
    this.settings.logger.warn(
      `Lost the connection to Postgres (${(error as Error).message}). Trying again until it is back.`,
    );
    this.emit('lost');
    this.#echoes.stop();
    this.#retry(0);
  }

  #retry(tries: number): void {
    if (this.#closed) return;
    this.#timer = setTimeout(
      () =>
        void this.#connect().then(
          () => {
            this.settings.logger.warn('The connection to Postgres is back.');
            this.emit('back');
          },
          () => this.#retry(tries + 1),
        ),
      backOff(tries, 100, 3_000),
    );
  }

  close(): void {
    const client = this.#client;
    this.#closed = true;
    this.#client = undefined;
    clearTimeout(this.#timer);
    this.#echoes.stop();
    void client?.end();
  }
}
