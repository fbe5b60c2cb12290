import type { IncomingMessage } from 'node:http';
import type { Feed, Unchecked } from '../channel.ts';
import type { RoomStore, StoredRoom } from '../core/store.ts';
import { dependencies } from '../dependencies.ts';
import { Access } from './access.ts';
import type { ChangeFeed } from './feeds/feed.ts';
import { removeTriggers } from './feeds/triggers/install.ts';
import type { Filter } from './listeners/filter.ts';
import type { ChangeHandler, Listener, ListenerOptions } from './listeners/listener.ts';
import { Listeners } from './listeners/listeners.ts';
import { Subscriptions } from './listeners/subscriptions.ts';
import type { LiveQueries } from './live/live-queries.ts';
import { Rooms } from './rooms/rooms.ts';
import type { Sessions } from './statements/session.ts';
import { shapeHandler, type DefineShape, type ShapeHandler } from './shapes/handler.ts';
import { Shapes } from './shapes/shapes.ts';
import { checkIdentity, type IdentityOptions } from './statements/identity.ts';
import { Transactions } from './statements/transactions.ts';

/** What `connect` gives. */
export class Database extends Access {
  readonly #sessions: Sessions;
  readonly #feed: ChangeFeed;
  readonly #live: LiveQueries;
  readonly #transactions: Transactions;
  readonly #rooms: Rooms;
  readonly #listeners: Listeners;
  readonly #subscriptions: Subscriptions;
  readonly #shapes: Shapes;
  readonly #onClose: () => void;
  #closed: Promise<void> | undefined;

  /** @internal */
  constructor(sessions: Sessions, feed: ChangeFeed, live: LiveQueries) {
    const transactions = new Transactions(sessions);
    super(transactions, live);
    this.#sessions = sessions;
    this.#feed = feed;
    this.#live = live;
    this.#transactions = transactions;
    this.#rooms = new Rooms(sessions, this.#transactions);
    this.#listeners = new Listeners(sessions, feed);
    this.#subscriptions = new Subscriptions(sessions, feed);
    this.#shapes = new Shapes(sessions, live);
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

  /** The same reads and writes, run under a role and settings of the visitor's own, for row-level security. */
  as(identity: IdentityOptions): Access {
    return new Access(this.#transactions, this.#live, checkIdentity(identity));
  }

  /** Runs `handler` for each transaction that commits after this has resolved: in order, at least once, on one server. */
  onChange<Row = Unchecked>(
    name: string,
    filter: Filter,
    handler: ChangeHandler<Row>,
    options: ListenerOptions = {},
  ): Promise<Listener<Row>> {
    return this.#transactions.outside(() =>
      this.#listeners.add(name, filter, handler as ChangeHandler, options),
    ) as Promise<Listener<Row>>;
  }

  /** Ends a listener on all servers, and deletes all that is kept for it: its position or slot, and what it set aside. */
  removeListener(name: string): Promise<void> {
    return this.#listeners.remove(name);
  }

  /** For a handler's `subscribe`: runs `messages[message]` with `{ changes }` for each transaction. It is not durable. */
  changes(filter: Filter, message = 'change'): Feed {
    return this.#subscriptions.feedOf(filter, message);
  }

  /** A request handler that serves the shape which `define` gives, in Electric's protocol. */
  shapes<Request extends IncomingMessage = IncomingMessage>(
    define: DefineShape<Request>,
    { longPollMs = 20_000 } = {},
  ): ShapeHandler<Request> {
    return shapeHandler(this.#shapes, this.#sessions.logger, define, longPollMs);
  }

  /** Takes all our triggers off the tables. A server that still needs one puts it back. */
  removeTriggers(): Promise<void> {
    return removeTriggers(this.#sessions);
  }

  /** @internal */
  storeFor(room: StoredRoom): RoomStore {
    return this.#rooms.storeFor(room);
  }

  /** Call it after the server has closed. */
  close(): Promise<void> {
    return (this.#closed ??= this.#close());
  }

  async #close(): Promise<void> {
    this.#onClose();
    this.#rooms.close();
    this.#shapes.close();
    await Promise.all([this.#listeners.close(), this.#subscriptions.close()]);
    await Promise.all([this.#live.close(), this.#feed.close()]);
    await this.#sessions.driver.close();
  }
}
