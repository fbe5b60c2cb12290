import { reuse } from '../../dependencies.ts';
import type { TableInfo } from '../statements/catalog.ts';
import { codeOf, LOCK_TIMEOUT } from '../drivers/driver.ts';
import type { ChangeFeed, RawChange } from '../feeds/feed.ts';
import { releaseTables } from '../feeds/wal/undo.ts';
import type { Sessions } from '../statements/session.ts';
import { pause } from '../../common/waiting.ts';
import { ChangeDecoder } from './decoder.ts';
import {
  checkFilter,
  checkFilterColumns,
  compileFilter,
  tableNamesOf,
  type Change,
  type Filter,
} from './filter.ts';
import { Leases } from './leases.ts';
import {
  Delivery,
  LISTENER_DEFAULTS,
  type ChangeHandler,
  type Listener,
  type ListenerOptions,
} from './listener.ts';
import { persevere } from '../drivers/persevere.ts';
import { isRegistered, register, retire } from './registry.ts';
import { describeTables, hasSameIds, withUpkeep } from './tables.ts';

const LOCK_PATIENCE_MS = 30_000;
/** How long stopping waits for a handler, which may itself be what is stopping it. */
const STOP_PATIENCE_MS = 3_000;

function checkOptions(name: unknown, handler: unknown, options: ListenerOptions): typeof LISTENER_DEFAULTS {
  if (typeof name !== 'string' || !/^[^~\0][^\0]{0,199}$/.test(name) || typeof handler !== 'function') {
    throw new TypeError(`Write it as db.onChange('a-name', { table: 'people' }, async (changes) => { … }).`);
  }
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  for (const [option, value] of given) {
    const isValid =
      Object.hasOwn(LISTENER_DEFAULTS, option) && value >= 1 && (option === 'tries' || value < 2 ** 31);
    if (!isValid)
      throw new TypeError(
        `A listener's options are ${Object.keys(LISTENER_DEFAULTS).join(', ')}: each a number, 1 or more. Check "${option}".`,
      );
  }
  return { ...LISTENER_DEFAULTS, ...Object.fromEntries(given) };
}

/** This server's durable listeners. */
export class Listeners {
  readonly #running = new Map<string, () => Promise<void>>();
  readonly #leases: Leases;

  constructor(
    private readonly sessions: Sessions,
    private readonly feed: ChangeFeed,
  ) {
    this.#leases = new Leases(sessions.driver);
  }

  async add(
    name: string,
    given: Filter,
    handler: ChangeHandler,
    options: ListenerOptions,
  ): Promise<Listener> {
    const delivery = new Delivery(this.sessions, name, handler, checkOptions(name, handler, options));
    const filter = checkFilter(given);
    if (reuse.opened) await this.#running.get(name)?.();
    if (this.#running.has(name))
      throw new Error(`The listener "${name}" is running already. Give each its own name.`);

    const stopping = new AbortController();
    const ready = this.#prepare(name, filter);
    const ended = ready.then((tables) =>
      persevere(`The listener "${name}"`, this.sessions.logger, stopping.signal, () =>
        this.#lead(name, filter, tables, delivery, stopping.signal, stop),
      ),
    );
    const stop = async (): Promise<void> => {
      stopping.abort();
      const waited = new AbortController();
      await Promise.race([ended.catch(() => undefined), pause(STOP_PATIENCE_MS, waited.signal)]);
      waited.abort();
      delivery.abandon();
      if (this.#running.get(name) === stop) this.#running.delete(name);
    };
    this.#running.set(name, stop);
    ended.catch(() => undefined);
    await ready.catch(async (error: unknown) => {
      await stop();
      throw error;
    });
    return { stop, setAside: () => delivery.setAside(), replay: (id) => delivery.replay(id) };
  }

  /** Every commit after this has resolved reaches the listener. */
  async #prepare(name: string, filter: Filter): Promise<TableInfo[]> {
    const { sessions, feed } = this;
    const tables = await describeTables(sessions, tableNamesOf(filter));
    checkFilterColumns(filter, tables);
    const isNew = !(await isRegistered(sessions, name));
    await register(sessions, name, feed.kind, tables);
    try {
      for (const table of tables) await this.#record(table);
      await feed.keepPlace(name);
    } catch (error) {
      if (isNew) await retire(sessions, name).catch(() => undefined);
      throw error;
    }
    return tables;
  }

  async #record(table: TableInfo): Promise<void> {
    for (const end = Date.now() + LOCK_PATIENCE_MS; ; await pause(500)) {
      try {
        return await this.feed.record(table);
      } catch (error) {
        if (codeOf(error) !== LOCK_TIMEOUT) throw error;
        if (Date.now() > end)
          throw new Error(`A long transaction holds ${table.name}. Add the listener when it has ended.`, {
            cause: error,
          });
      }
    }
  }

  /** Runs the listener for as long as this server holds its lease. */
  async #lead(
    name: string,
    filter: Filter,
    tables: TableInfo[],
    delivery: Delivery,
    stopping: AbortSignal,
    stop: () => Promise<void>,
  ): Promise<void> {
    const { sessions, feed } = this;
    if (!(await isRegistered(sessions, name))) return void stop();
    const leaseLost = new AbortController();
    const release = await this.#leases.take(name, () => leaseLost.abort());
    if (!release) return;

    async function check(current: TableInfo[]): Promise<boolean> {
      // Another server may have removed the listener.
      if (!(await isRegistered(sessions, name))) return false;
      if (!hasSameIds(current, tables)) {
        await register(sessions, name, feed.kind, current);
        tables.splice(0, tables.length, ...current);
      }
      return true;
    }
    const decoder = new ChangeDecoder(sessions, tables);
    const narrow = compileFilter(filter);
    async function follow(signal: AbortSignal): Promise<void> {
      async function take(raws: RawChange[]): Promise<void> {
        const make = async (): Promise<Change[]> =>
          (await decoder.decode(raws)).map(narrow).filter((change) => change !== undefined);
        const changes = await make();
        if (changes.length) await delivery.deliver(changes, make, signal);
      }
      try {
        await feed.follow(name, tables, take, signal);
      } catch (error) {
        if (!signal.aborted && (await isRegistered(sessions, name))) throw error;
      }
    }
    const signals = [stopping, leaseLost.signal];
    const upkeep = { what: `The listener "${name}"`, tableNames: tableNamesOf(filter), signals, check };
    await withUpkeep(sessions, feed, upkeep, follow).finally(release);
  }

  async remove(name: string): Promise<void> {
    await this.#running.get(name)?.();
    await retire(this.sessions, name);
    await releaseTables(this.sessions).catch((error: unknown) =>
      this.sessions.logger.warn((error as Error).message),
    );
  }

  async close(): Promise<void> {
    await Promise.all([...this.#running.values()].map((stop) => stop()));
    this.#leases.close();
  }
}
