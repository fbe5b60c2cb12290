import { setTimeout as pause } from 'node:timers/promises';
import type { Logger } from '../common/log.ts';
import { openOrReuse } from '../dependencies.ts';
import { Database } from './database.ts';
import { codeOf, Unreachable, type Driver } from './drivers/driver.ts';
import { EmbeddedDriver } from './drivers/embedded.ts';
import { ServerDriver } from './drivers/server.ts';
import type { ChangeFeed } from './feeds/feed.ts';
import { TriggerFeed } from './feeds/triggers/trigger-feed.ts';
import { WalFeed } from './feeds/wal/wal-feed.ts';
import { LiveQueries } from './live/live-queries.ts';
import { migrate } from './schema.ts';
import { Sessions } from './statements/session.ts';
import { sql } from './statements/sql.ts';

/** docs/postgres.md has a row for each. */
const DEFAULTS = {
  feed: 'triggers' as ChangeFeed['kind'],
  publication: 'live_template',
  logger: console as Logger,
  poolSize: 10,
  waitMs: 0,
  queryMs: 10_000,
  heartbeatMs: 5_000,
  setup: true,
};

export type ConnectOptions = Partial<typeof DEFAULTS>;

const isUrl = (target: string): boolean => /^postgres(ql)?:\/\//i.test(target);

function checkOptions(target: unknown, given: ConnectOptions): typeof DEFAULTS {
  if (
    typeof target !== 'string' ||
    !target.trim() ||
    (!isUrl(target) && /:\/\/|^\s|^["']|\bhost=/.test(target))
  ) {
    throw new TypeError(
      `connect takes a postgres:// URL or a folder, as in connect(process.env.DATABASE_URL ?? './data').`,
    );
  }
  if (![undefined, 'triggers', 'wal'].includes(given.feed))
    throw new TypeError(`feed is 'triggers' or 'wal'.`);
  if (given.feed === 'wal' && !isUrl(target))
    throw new TypeError(
      `An embedded database cannot stream its log. Leave out feed: 'wal', or give a postgres:// URL.`,
    );
  const entries = Object.entries(given).filter(([, value]) => value !== undefined);
  for (const [name, value] of entries) {
    if (!Object.hasOwn(DEFAULTS, name))
      throw new TypeError(`connect has no option "${name}". It has: ${Object.keys(DEFAULTS).join(', ')}.`);
    const least = name === 'waitMs' ? 0 : 1;
    const isWhole = Number.isInteger(value) && (value as number) >= least && (value as number) < 2 ** 30;
    if (typeof DEFAULTS[name as keyof typeof DEFAULTS] === 'number' && !isWhole)
      throw new TypeError(`${name} must be a whole number, ${least} or more.`);
  }
  return { ...DEFAULTS, ...Object.fromEntries(entries) };
}

/** Without the password. */
const placeOf = (url: string): string => (URL.canParse(url) && new URL(url).host) || 'its address';

async function openServer(url: string, options: typeof DEFAULTS): Promise<Driver> {
  const end = Date.now() + options.waitMs;
  for (;;) {
    try {
      return await ServerDriver.open(url, options);
    } catch (error) {
      const { message } = error as Error;
      const code = codeOf(error) ?? '';
      if (/^28|^3D/.test(code) || /SASL|password/.test(message)) {
        throw new Error(
          `Postgres at ${placeOf(url)} refused: ${message}. Check the URL's user, password and database.`,
          { cause: error },
        );
      }
      // Without its cause, which holds the URL, password and all.
      if (code === 'ERR_INVALID_URL')
        return Promise.reject(
          new Error('The Postgres URL is not valid. Percent-encode any special characters in its password.'),
        );
      if (!(
        error instanceof Unreachable ||
        /^(E[A-Z_]+|57P03|53300)$/.test(code) ||
        /timeout|terminated/.test(message)
      ))
        throw error;
      if (Date.now() < end) await pause(250);
      else {
        throw new Error(
          `Postgres at ${placeOf(url)} is not up (${message || code}). Start it or check the URL. To wait for it, pass { waitMs: 30_000 } to connect.`,
          { cause: error },
        );
      }
    }
  }
}

async function checkVersion(sessions: Sessions): Promise<void> {
  const [row] = await sessions.query<{ major: number }>(
    sql`select current_setting('server_version_num')::int / 10000 as major`,
  );
  if (row!.major < 14) throw new Error(`This is Postgres ${row!.major}. Upgrade it to 14 or later.`);
}

/** Opens a database: a Postgres server for a URL, and embedded PGlite for the path of a folder. */
export async function connect(target: string, given: ConnectOptions = {}): Promise<Database> {
  const options = checkOptions(target, given);
  return openOrReuse(`postgres ${target}`, () => open(target, options));
}

async function open(target: string, options: typeof DEFAULTS): Promise<Database> {
  const driver = await (isUrl(target) ? openServer(target, options) : EmbeddedDriver.open(target));
  const sessions = new Sessions(driver, options.logger, options.setup);
  let database: Database | undefined;
  try {
    await checkVersion(sessions);
    const feed =
      options.feed === 'wal'
        ? await WalFeed.create(sessions, { ...options, url: target })
        : new TriggerFeed(sessions);
    await migrate(sessions);
    const live = new LiveQueries(sessions, feed, options.queryMs);
    database = new Database(sessions, feed, live);
    await feed.start(live);
    return database;
  } catch (error) {
    await (database ?? driver).close();
    throw error;
  }
}
