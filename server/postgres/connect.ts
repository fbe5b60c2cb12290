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
  timeZone: 'UTC',
  listenUrl: undefined as string | undefined,
};

export type ConnectOptions = Partial<typeof DEFAULTS>;

const INVALID_SETTING = '22023';

const isUrl = (target: string): boolean => /^postgres(ql)?:\/\//i.test(target);

const unknownZone = (zone: unknown): TypeError =>
  new TypeError(
    `The time zone "${String(zone)}" is not known. Give timeZone a name such as 'Europe/Berlin'.`,
  );

/** Names only: Postgres would take an offset such as +02:00 or UTC+2 to lie west of Greenwich. */
function checkZone(timeZone: unknown): void {
  if (typeof timeZone !== 'string' || !/^[a-z][\w/+-]*$/i.test(timeZone)) throw unknownZone(timeZone);
  try {
    if (timeZone !== 'UTC') new Intl.DateTimeFormat('en', { timeZone });
  } catch {
    throw unknownZone(timeZone);
  }
}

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
  const { listenUrl, setup = true, timeZone = 'UTC' } = given;
  if (listenUrl !== undefined && !(typeof listenUrl === 'string' && isUrl(listenUrl) && isUrl(target)))
    throw new TypeError(
      `listenUrl is the direct postgres:// URL of a server whose pooler the first URL leads to.`,
    );
  if (typeof setup !== 'boolean') throw new TypeError('setup is true or false.');
  checkZone(timeZone);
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

/** What to do about a failure that waiting will not mend, by its code and message. The first match counts. */
const REMEDIES: [RegExp, string][] = [
  [
    /SELF_SIGNED|UNABLE_TO_(VERIFY|GET_ISSUER)|CERT_(SIGNATURE|UNTRUSTED)/,
    "Add sslrootcert=FILE to the URL, with the certificate of the authority that signed the server's.",
  ],
  [
    /ALTNAME_INVALID/,
    'Use the host name that its certificate is for, or uselibpqcompat=true&sslmode=verify-ca.',
  ],
  [
    /CERT_(HAS_EXPIRED|NOT_YET_VALID)/,
    "Renew its certificate or the one in sslrootcert, or set this machine's clock.",
  ],
  [/does not support SSL/, 'Turn on TLS there, or put sslmode=disable in the URL.'],
  [
    /^(ENOENT|EACCES).*, open |^EISDIR|^ERR_O?SSL|client certificate/,
    "Check the files that the URL's sslrootcert, sslcert and sslkey name.",
  ],
  [/no encryption|SSL (off|required)|insecure/, 'If it wants TLS, add sslmode=verify-full to the URL.'],
  [/statement pooling/, 'Put the pooler in transaction mode, and give the direct URL as listenUrl.'],
  [/^28|^3D|SASL|password|no such (database|user)/, "Check the URL's user, password and database."],
];

async function openServer(target: string, options: typeof DEFAULTS): Promise<Driver> {
  const end = Date.now() + options.waitMs;
  for (;;) {
    try {
      return await ServerDriver.open(target, options);
    } catch (thrown) {
      // Only the pool wraps its errors.
      const isPool = thrown instanceof Unreachable;
      const cause = isPool ? thrown.cause : thrown;
      const place = `Postgres at ${placeOf(isPool ? target : (options.listenUrl ?? target))}`;
      const { message = '' } = cause as Error;
      const code = codeOf(cause) ?? '';
      // Without its cause, which holds the URL, password and all.
      if (code === 'ERR_INVALID_URL')
        return Promise.reject(
          new Error('The Postgres URL is not valid. Percent-encode any special characters in its password.'),
        );
      const [, remedy] = REMEDIES.find(([pattern]) => pattern.test(`${code} ${message}`)) ?? [];
      if (remedy) throw new Error(`Cannot connect to ${place}: ${message}. ${remedy}`, { cause: thrown });
      if (code === INVALID_SETTING) throw cause;
      if (!(isPool || /^(E[A-Z_]+|57P03|53300)$/.test(code) || /timeout|terminated/.test(message)))
        throw thrown;
      if (Date.now() >= end) {
        throw new Error(
          `${place} is not up (${message || code}). Start it or check the URL. To wait for it, pass { waitMs: 30_000 } to connect.`,
          { cause: thrown },
        );
      }
      await pause(250);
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
  const opening = isUrl(target) ? openServer(target, options) : EmbeddedDriver.open(target, options.timeZone);
  const driver = await opening.catch((error: Error) => {
    // Node knows some names that Postgres does not.
    throw codeOf(error) === INVALID_SETTING && /"TimeZone"/.test(error.message)
      ? unknownZone(options.timeZone)
      : error;
  });
  const sessions = new Sessions(driver, options.logger, options.setup);
  let database: Database | undefined;
  try {
    await checkVersion(sessions);
    const feed =
      options.feed === 'wal'
        ? await WalFeed.create(sessions, { ...options, url: options.listenUrl ?? target })
        : new TriggerFeed(sessions);
    await migrate(sessions);
    const live = new LiveQueries(sessions, feed, options);
    database = new Database(sessions, feed, live);
    await feed.start(live);
    return database;
  } catch (error) {
    await (database ?? driver).close();
    throw error;
  }
}
