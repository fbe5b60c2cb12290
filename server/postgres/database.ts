import { randomUUID } from 'node:crypto';
import type { Json } from '../../src/protocol/json.ts';
import type { Unchecked } from '../channel.ts';
import type { Hub } from '../core/hub.ts';
import type { RoomStore } from '../core/parts.ts';
import type { Room } from '../core/room.ts';
import type { Route } from '../core/topics.ts';
import { dependencies } from '../dependencies.ts';
import type { Source } from '../layers/source.ts';
import type { ChangeFeed } from './feeds/feed.ts';
import { removeTriggers } from './feeds/triggers.ts';
import type { LiveQueries } from './live/live-queries.ts';
import { Rooms } from './rooms/rooms.ts';
import type { Sessions } from './session.ts';
import { checkSql, type Sql } from './sql.ts';
import { Transactions, type Transaction } from './transactions.ts';
import { Writer } from './writer/writer.ts';

/** What `connect` gives. */
export class Database implements Transaction, RoomStore {
  readonly #id = randomUUID();
  readonly #sessions: Sessions;
  readonly #feed: ChangeFeed;
  readonly #live: LiveQueries;
  readonly #transactions: Transactions;
  readonly #rooms: Rooms;
  readonly #onClose: () => void;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(sessions: Sessions, feed: ChangeFeed, live: LiveQueries) {
    this.#sessions = sessions;
    this.#feed = feed;
    this.#live = live;
    this.#transactions = new Transactions(sessions);
    this.#rooms = new Rooms(sessions, this.#transactions);
    const health = {
      name: 'Postgres',
      get reachable() {
        return sessions.line.reachable && feed.reachable;
      },
      close: () => this.close(),
    };
    dependencies.add(health);
    this.#onClose = () => dependencies.delete(health);
  }

  readonly query: Transaction['query'] = (statement) => this.#transactions.query(statement);

  readonly transaction: Transaction['transaction'] = (work) => this.#transactions.transaction(work);

  /** For a channel's `queries`: the rows of a SELECT, kept current. */
  live<Row = Unchecked>(statement: Sql): Source<Row[]> {
    return this.#source('all', statement, (rows) => rows);
  }

  /** For a channel's `queries`: the first row of a SELECT or null, kept current. */
  liveOne<Row = Unchecked>(statement: Sql): Source<Row | null> {
    return this.#source('one', statement, (rows) => rows[0] ?? null);
  }

  #source<Value>(kind: string, statement: Sql, pick: (rows: Json[]) => Json): Source<Value> {
    const key = JSON.stringify([this.#id, kind, checkSql(statement).text, statement.values]);
    return {
      key,
      follow: (onChange) =>
        this.#live.follow(
          key,
          { statement, toValue: async (result, session) => pick(await session.decode(result)) },
          { onChange },
        ),
    };
  }

  /** A writer that allows nothing yet. `Context` is what its rules get from `apply`. */
  writer<Context = Unchecked>(): Writer<Context> {
    return new Writer(this);
  }

  /** Takes all our triggers off the tables. A server that still needs one puts it back. */
  removeTriggers(): Promise<void> {
    return removeTriggers(this.#sessions);
  }

  /** @internal */
  openRoom(hub: Hub, topic: string, route: Route): Room {
    return this.#rooms.open(hub, topic, route);
  }

  /** Call it after the server has closed. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#onClose();
    this.#rooms.close();
    await Promise.all([this.#live.close(), this.#feed.close()]);
    await this.#sessions.driver.close();
  }
}
