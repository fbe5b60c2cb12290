import { createHash } from 'node:crypto';
import type { Json } from '../../../src/protocol/json.ts';
import type { Subscriber } from '../../core/bus.ts';
import type { MessageFeed } from '../../core/subscriptions.ts';
import { snapshot } from '../../state/snapshot.ts';
import type { TableInfo } from '../statements/catalog.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { ChangeDecoder } from './decoder.ts';
import {
  checkFilter,
  checkFilterColumns,
  compileFilter,
  tableNamesOf,
  type Change,
  type Filter,
} from './filter.ts';
import { persevere } from '../drivers/persevere.ts';
import { describeTables, hasSameIds, withUpkeep } from './tables.ts';

/** Starting a tap takes locks, so it outlasts its last subscriber for a while. */
const LINGER_MS = 30_000;

interface Group {
  filter: Filter;
  message: string;
  narrow: ReturnType<typeof compileFilter>;
  subscribers: Set<Subscriber>;
}

/** One reading of some tables, for all the filters on them. */
interface Tap {
  groups: Map<string, Group>;
  tables?: TableInfo[];
  stop: AbortController;
  ended: Promise<void>;
  linger?: NodeJS.Timeout;
}

/** Changes as messages to channels. They are not durable: who is not subscribed at the time never gets them. */
export class Subscriptions {
  readonly #taps = new Map<string, Tap>();
  readonly #logged = new Set<string>();
  #closed = false;

  constructor(
    private readonly sessions: Sessions,
    private readonly feed: ChangeFeed,
  ) {}

  feedOf(given: Filter, message: string): MessageFeed {
    const filter = checkFilter(given);
    const key = JSON.stringify(['changes', filter, message]);
    return { key, subscribe: (subscriber) => this.#subscribe(key, filter, message, subscriber) };
  }

  #subscribe(key: string, filter: Filter, message: string, subscriber: Subscriber): () => void {
    if (this.#closed) return () => undefined;
    const names = tableNamesOf(filter).toSorted();
    const tapKey = JSON.stringify(names);
    const tap = this.#taps.get(tapKey) ?? this.#open(names);
    const group = tap.groups.get(key) ?? {
      filter,
      message,
      narrow: compileFilter(filter),
      subscribers: new Set(),
    };
    this.#taps.set(tapKey, tap);
    if (!group.subscribers.size) this.#check(tap.tables, filter);
    tap.groups.set(key, group);
    group.subscribers.add(subscriber);
    clearTimeout(tap.linger);
    return () => {
      if (!group.subscribers.delete(subscriber) || group.subscribers.size) return;
      tap.groups.delete(key);
      if (tap.groups.size) return;
      tap.linger = setTimeout(() => {
        this.#taps.delete(tapKey);
        tap.stop.abort();
      }, LINGER_MS).unref();
    };
  }

  #check(tables: TableInfo[] | undefined, filter: Filter): void {
    try {
      if (tables) checkFilterColumns(filter, tables);
    } catch (error) {
      const { message } = error as Error;
      if (!this.#logged.has(message)) this.sessions.logger.error(`db.changes: ${message}`);
      this.#logged.add(message);
    }
  }

  #open(names: string[]): Tap {
    const { sessions } = this;
    const tap: Tap = { groups: new Map(), stop: new AbortController(), ended: Promise.resolve() };
    tap.ended = persevere('db.changes', sessions.logger, tap.stop.signal, async () => {
      const tables = (tap.tables = await describeTables(sessions, names));
      for (const { filter } of tap.groups.values()) this.#check(tables, filter);
      const decoder = new ChangeDecoder(sessions, tables);
      const check = (current: TableInfo[]): boolean => hasSameIds(current, tables);
      const upkeep = { what: 'db.changes', tableNames: names, signals: [tap.stop.signal], check };
      await withUpkeep(sessions, this.feed, upkeep, (signal) =>
        this.feed.tap(tables, async (raws) => pass(tap, await decoder.decode(raws)), signal),
      );
    });
    return tap;
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const { stop } of this.#taps.values()) stop.abort();
    await Promise.all([...this.#taps.values()].map(({ ended }) => ended));
  }
}

function pass({ groups }: Tap, all: Change[]): void {
  for (const [key, { narrow, message, subscribers }] of groups) {
    const changes = all.map(narrow).filter((change) => change !== undefined);
    if (!changes.length) continue;
    const payload = snapshot({ changes }, 'changes') as unknown as Json;
    // The same on every server, so that a persisted room takes it once.
    const id = createHash('sha256')
      .update(key + changes[0]!.id)
      .digest('base64url');
    const shared = { name: message, payload, id };
    for (const subscriber of subscribers) subscriber.deliver(shared);
  }
}
