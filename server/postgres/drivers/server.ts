import type { Client, default as Pg, Pool, PoolClient } from 'pg';
import type { Logger } from '../../common/log.ts';
import { importPeer } from '../../peer.ts';
import { clientConfig, CONNECT_MS, destroy } from './client.ts';
import {
  setEach,
  textSettings,
  Unreachable,
  type Cell,
  type Driver,
  type Result,
  type Wire,
} from './driver.ts';
import { ServerLine } from './line.ts';
import { isTransactionPooler, pooled } from './pooler.ts';

const AS_TEXT = { getTypeParser: () => (text: string) => text };

const ignore = (): void => undefined;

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
  const lost = new Promise<void>((resolve) => {
    onError = () => {
      broken = true;
      resolve();
    };
  });
  client.on('error', onError);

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

async function configured(wire: Wire, timeZone: string): Promise<Wire> {
  try {
    await wire.script(setEach(textSettings(timeZone)).join('; '));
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
  timeZone: string;
  /** With it, the pool's URL may lead through a transaction pooler. */
  listenUrl: string | undefined;
}

const POOLER_IN_URL =
  "The URL leads through a transaction pooler, which carries no notifications. Give the database's direct URL as well: connect(url, { listenUrl }).";
const POOLER_IN_LISTEN_URL =
  "listenUrl leads through a transaction pooler, which carries no notifications. Give it the database's direct URL.";
const OTHER_DATABASE =
  "listenUrl hears nothing from the database of the first URL, so it leads to another one. Give it that same database's direct URL.";

/** A Postgres server, through `pg`. */
export class ServerDriver implements Driver {
  readonly line: ServerLine;
  readonly native: Driver['native'];
  readonly #pool: Pool;
  readonly #newClient: (mayBePooled?: boolean) => Client;
  /** How often the line had been lost when each connection was made. */
  readonly #madeAt = new WeakMap<PoolClient, number>();
  readonly #held = new Set<ServerWire>();
  #losses = 0;
  #warnedAt = 0;

  static async open(url: string, settings: ServerSettings): Promise<ServerDriver> {
    const { default: pg } = await importPeer('pg', 'Connecting to a Postgres server', () => import('pg'));
    const driver = new ServerDriver(pg, url, settings);
    try {
      if (await isTransactionPooler(() => driver.#newClient(true)))
        throw new Error(settings.listenUrl ? POOLER_IN_LISTEN_URL : POOLER_IN_URL);
      if (!(await driver.line.open(driver)))
        throw new Error(settings.listenUrl ? OTHER_DATABASE : POOLER_IN_URL);
      return driver;
    } catch (error) {
      await driver.close();
      throw error;
    }
  }

  private constructor(
    pg: typeof Pg,
    url: string,
    private readonly settings: ServerSettings,
  ) {
    const { types, utils } = pg as unknown as {
      types: { getTypeParser(type: number): (text: string) => unknown };
      utils: { prepareValue(this: void, value: unknown): unknown };
    };
    this.native = {
      parse: (cell, type) => (cell === null ? null : types.getTypeParser(type)(cell)),
      prepare: utils.prepareValue,
    };
    // A connection that breaks while idle is dropped by the pool, and the line reports outages.
    this.#pool = new pg.Pool({
      ...clientConfig(url, !!settings.listenUrl),
      pipeline: true,
      max: settings.poolSize,
      idleTimeoutMillis: 60_000,
    })
      .on('error', ignore)
      .on('connect', (client) => client.on('error', ignore));
    this.#newClient = (mayBePooled) =>
      new pg.Client(clientConfig(settings.listenUrl ?? url, mayBePooled)).on('error', ignore);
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
    const wire: ServerWire = wireOf(client, patienceMs, (broken) => {
      this.#held.delete(wire);
      client.release(broken);
    });
    this.#held.add(wire);
    const { listenUrl, timeZone } = this.settings;
    if (listenUrl) return pooled(wire, textSettings(timeZone));
    return madeAt === undefined ? configured(wire, timeZone) : wire;
  }

  async dedicate(patienceMs: number): Promise<Wire> {
    const client = this.#newClient();
    await client.connect().catch((error: unknown) => Promise.reject(new Unreachable(error)));
    return configured(
      wireOf(client, patienceMs, () => void client.end().catch(ignore)),
      this.settings.timeZone,
    );
  }

  async close(): Promise<void> {
    this.line.close();
    await this.#pool.end();
  }
}
