import type { Client, ClientConfig, Pool, PoolClient } from 'pg';
import type { Logger } from '../../common/log.ts';
import { importPeer } from '../../peer.ts';
import { SET_TEXT_SETTINGS, Unreachable, type Cell, type Driver, type Result, type Wire } from './driver.ts';
import { ServerLine } from './line.ts';

const CONNECT_MS = 5_000;
const AS_TEXT = { getTypeParser: () => (text: string) => text };

const ignore = (): void => undefined;

export const clientConfig = (url: string): ClientConfig => ({
  connectionString: url,
  connectionTimeoutMillis: CONNECT_MS,
  keepAlive: true,
  keepAliveInitialDelayMillis: 10_000,
  fallback_application_name: 'live-template',
});

/** `end` would wait for a server that may never answer. */
export const destroy = (client: Client | PoolClient): void => void client.connection.stream.destroy();

/** `hurry` lowers the patience, also for the statement under way. */
type ServerWire = Wire & { hurry(ms: number): void };

function wireOf(
  client: Client | PoolClient,
  patienceMs: number | undefined,
  onRelease: (broken: boolean) => void,
): ServerWire {
  let timer: NodeJS.Timeout | undefined;
  const startTimer = (): void => {
    clearTimeout(timer);
    if (patienceMs) timer = setTimeout(destroy, patienceMs, client);
  };
  let unanswered = 0;
  let broken = false;
  let released = false;
  let onError = ignore;
  const lost = new Promise<void>((resolve) =>
    client.on('error', (onError = () => ((broken = true), resolve()))),
  );

  async function send(text: string, values?: readonly Cell[]): Promise<Result[]> {
    if (broken || released) throw new Unreachable('The connection has ended');
    if (!unanswered++) startTimer();
    try {
      const query = {
        text,
        values: values as Cell[],
        rowMode: 'array' as const,
        types: AS_TEXT,
        queryMode: values && 'extended',
      };
      return [await client.query<Cell[]>(query)].flat();
    } catch (error) {
      // Any other error ends the connection. The severity's name may be translated, so the class decides.
      const { code = '', severity } = error as { code?: string; severity?: string };
      if (severity && !/^(08(?!P01)|57P|25P0[34])/.test(code)) throw error;
      onError();
      throw new Unreachable(error, true);
    } finally {
      clearTimeout(timer);
      timer = undefined;
      if (--unanswered) startTimer();
    }
  }

  return {
    run: async (text, values) => (await send(text, values))[0]!,
    script: (text) => send(text),
    lost,
    hurry(ms) {
      patienceMs &&= ms;
      if (timer) startTimer();
    },
    release() {
      if (released) return;
      released = true;
      client.off('error', onError);
      onRelease(broken);
    },
  };
}

async function configured(wire: Wire): Promise<Wire> {
  try {
    await wire.script(SET_TEXT_SETTINGS.join('; '));
    return wire;
  } catch (error) {
    wire.release();
    throw new Unreachable(error);
  }
}

export interface ServerSettings {
  logger: Logger;
  poolSize: number;
  heartbeatMs: number;
}

/** A Postgres server, through `pg`. */
export class ServerDriver implements Driver {
  readonly line: ServerLine;
  readonly #pool: Pool;
  readonly #newClient: () => Client;
  /** How often the line had been lost when each connection was made. */
  readonly #madeAt = new WeakMap<PoolClient, number>();
  readonly #held = new Set<ServerWire>();
  #losses = 0;
  #warnedAt = 0;

  static async open(url: string, settings: ServerSettings): Promise<ServerDriver> {
    const { default: pg } = await importPeer('pg', 'Connecting to a Postgres server', () => import('pg'));
    const driver = new ServerDriver(pg, url, settings);
    try {
      await driver.line.open(driver);
      return driver;
    } catch (error) {
      await driver.close();
      throw error;
    }
  }

  private constructor(
    pg: { Client: typeof Client; Pool: typeof Pool },
    url: string,
    private readonly settings: ServerSettings,
  ) {
    // A connection that breaks while idle is dropped by the pool, and the line reports outages.
    this.#pool = new pg.Pool({
      ...clientConfig(url),
      pipeline: true,
      max: settings.poolSize,
      idleTimeoutMillis: 60_000,
    })
      .on('error', ignore)
      .on('connect', (client) => client.on('error', ignore));
    this.#newClient = () => new pg.Client(clientConfig(url)).on('error', ignore);
    this.line = new ServerLine(this.#newClient, settings).on('lost', () => {
      // What silenced the line may have silenced the other connections too.
      this.#losses++;
      for (const wire of this.#held) wire.hurry(settings.heartbeatMs);
    });
  }

  #explain(cause: unknown): Unreachable {
    const error = new Unreachable(cause);
    const { poolSize, logger } = this.settings;
    if (!this.line.reachable || this.#held.size < poolSize) return error;
    if (Date.now() > this.#warnedAt + 60_000) {
      this.#warnedAt = Date.now();
      logger.warn(
        `All ${poolSize} connections to Postgres were in use for ${CONNECT_MS} ms. Raise poolSize, or shorten slow queries, transactions and persisted rooms' handlers.`,
      );
    }
    return Object.assign(error, { message: "The server's database is busy. Try again shortly." });
  }

  async acquire(patienceMs?: number): Promise<Wire> {
    const client = await this.#pool.connect().catch((error: unknown) => Promise.reject(this.#explain(error)));
    const madeAt = this.#madeAt.get(client);
    if (madeAt !== undefined && madeAt !== this.#losses) {
      client.release(true);
      destroy(client);
      return this.acquire(patienceMs);
    }
    this.#madeAt.set(client, this.#losses);
    const wire: ServerWire = wireOf(
      client,
      patienceMs,
      (broken) => (this.#held.delete(wire), client.release(broken)),
    );
    this.#held.add(wire);
    return madeAt === undefined ? configured(wire) : wire;
  }

  async dedicate(patienceMs: number): Promise<Wire> {
    const client = this.#newClient();
    await client.connect().catch((error: unknown) => Promise.reject(new Unreachable(error)));
    return configured(wireOf(client, patienceMs, () => void client.end().catch(ignore)));
  }

  async close(): Promise<void> {
    this.line.close();
    await this.#pool.end();
  }
}
