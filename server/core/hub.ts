import type { IncomingHttpHeaders } from 'node:http';
import type { Channels, Middleware, RoomContext, Unchecked } from '../channel.ts';
import { systemClock, type Clock } from '../common/clock.ts';
import { quote } from '../common/failure.ts';
import { Log, type Logger } from '../common/log.ts';
import { resolveLimits, type Limits } from '../common/settings.ts';
import { Bus } from './bus.ts';
import { Connection, type ConnectionHost } from './connection.ts';
import { hashIdentity } from './identity.ts';
import type { Transport } from './link.ts';
import type { Endpoint, Host, Message, Observer, Plugin } from './plugin.ts';
import { Publisher } from './publisher.ts';
import { Rooms } from './rooms.ts';
import type { Services } from './services.ts';
import { Sessions } from './sessions.ts';
import { shutDown } from './shutdown.ts';
import { Topics, type Route } from './topics.ts';
import { isFunctionList, USE_MISTAKE } from './validate.ts';

export interface HubOptions {
  channels: Channels;
  limits?: Partial<Limits>;
  /** Gets warnings and errors in place of `console`. */
  logger?: Logger;
  /** The version after this one is 0. As in LiveState, the default is 1000. */
  maxVersion?: number;
  /** Names this deployment. A page that met another one before has `$live.stale`. */
  version?: string;
  /** Wraps every channel's events, messages and task updates, outside the channel's own `use`. */
  use?: Middleware[];
}

/** The channel server, without any transport or feature. It puts the core's parts together. */
export class Hub implements Host, ConnectionHost {
  readonly limits: Limits;
  readonly log: Log;
  readonly version: string | undefined;
  readonly plugins: readonly Plugin[];
  readonly observers: readonly Observer[];
  readonly services: Services;
  readonly rooms: Rooms;
  readonly sessions: Sessions;
  readonly connections = new Set<Connection>();
  #topics!: Topics;

  /** A plugin may keep the host, but can use only its `limits` and `log` while it is being made. */
  constructor(
    options: HubOptions,
    makePlugins: (host: Host) => Plugin[] = () => [],
    clock: Clock = systemClock,
  ) {
    const { channels, logger = console, maxVersion = 1000, use, version } = options;
    if (version !== undefined && typeof version !== 'string')
      throw new TypeError("options.version must be a text, such as a commit's id.");
    this.version = version;
    this.limits = resolveLimits(options.limits);
    this.log = new Log(logger);
    this.plugins = makePlugins(this);
    this.observers = this.plugins.flatMap((plugin) => plugin.observer ?? []);
    this.services = {
      limits: this.limits,
      log: this.log,
      observers: this.observers,
      clock,
      bus: new Bus(this.observers),
      publisher: new Publisher(maxVersion),
      middleware: [],
      disconnect: (identityHash) => {
        if (!this.#topics.hasIdentities)
          this.log.warnOnce(
            'identity',
            'disconnect found nobody here, as no channel has identity. Add it beside authorize.',
          );
        for (const observer of this.observers) observer.onDisconnect?.(identityHash);
        this.receiveDisconnect(identityHash);
      },
    };
    this.rooms = new Rooms(this.services);
    this.sessions = new Sessions(this.services, this.rooms, version);
    this.define(channels, use);
  }

  /** Sets the channels that new rooms get, and the middleware of all. Throws, and changes nothing, on a mistake. */
  define(channels: Channels, use: Middleware[] = []): void {
    if (!isFunctionList(use)) throw new TypeError(USE_MISTAKE);
    this.#topics = new Topics(channels, this.plugins);
    this.services.middleware = use;
  }

  get stopping(): boolean {
    return this.sessions.isClosed;
  }

  counts(): ReturnType<Host['counts']> {
    const { connections, rooms, sessions } = this;
    return {
      connections: connections.size,
      visitors: rooms.visitors.length,
      waiting: sessions.waiting,
      rooms: rooms.open.size,
    };
  }

  connect(transport: Transport, headers: IncomingHttpHeaders, offer: number): Endpoint {
    return new Connection(this, transport, headers, offer);
  }

  findRoute(topic: string): Route | undefined {
    return this.#topics.find(topic);
  }

  async update(topic: string, change: (context: RoomContext<Unchecked>) => unknown): Promise<void> {
    const route = this.#topics.find(topic);
    if (!route) throw new Error(`No channel matches the topic ${quote(topic)}. Add one to channels.`);
    if (!route.channel.shared)
      throw new Error(`The channel of ${quote(topic)} has no shared state to update. Use broadcast instead.`);
    if (this.stopping) throw new Error('The server is stopping.');
    await this.rooms.roomFor(topic, route).run('update', change);
  }

  broadcast(topic: string, message: string, payload?: unknown): void {
    this.services.bus.prepare(topic, message, payload)();
  }

  disconnect(identity: string | number): void {
    this.services.disconnect(hashIdentity(identity));
  }

  receiveBroadcast(topic: string, message: Message): void {
    this.services.bus.deliver(topic, message);
  }

  receiveDisconnect(identityHash: string): void {
    this.sessions.disconnectIdentity(identityHash);
  }

  async stop(): Promise<void> {
    this.sessions.isClosed = true;
    await shutDown(this.rooms, this.connections, this.services);
    await Promise.all(this.plugins.map(async (plugin) => plugin.close?.()));
  }
}
