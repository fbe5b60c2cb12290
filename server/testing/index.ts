import { setImmediate } from 'node:timers/promises';
import type { Channels } from '../channel.ts';
import { Hub } from '../core/hub.ts';
import { pluginsFor } from '../features/index.ts';
import { Uploads } from '../features/uploads/index.ts';
import type { LiveServer, ServerOptions } from '../http/create-server.ts';
import { StartHook } from '../http/start-hook.ts';
import { TestClock } from './clock.ts';
import { DirectState, type JoinRequest } from './direct-state.ts';
import { TestVisitor } from './visitor.ts';

export type { TestVisitor };

export interface JoinOptions extends JoinRequest {
  /** What a failure calls this visitor. */
  name?: string;
  /** Where the visitor is, for a channel with a `navigate` hook. */
  url?: string;
}

/** The channels whose pattern fits a topic. */
type ChannelOf<All, Topic extends string> = {
  [Key in keyof All]: Topic extends (Key extends `${infer Prefix}*${string}` ? `${Prefix}${string}` : Key)
    ? All[Key]
    : never;
}[keyof All];

export interface TestServer<All = Channels> extends Pick<
  LiveServer,
  'update' | 'broadcast' | 'disconnect' | 'close'
> {
  /** Resolves with the first state, or rejects with the `LiveError` of a refusal. */
  join<Topic extends string>(
    this: void,
    topic: Topic,
    options?: JoinOptions,
  ): Promise<TestVisitor<string extends Topic ? unknown : ChannelOf<All, Topic>>>;
  /** Asks `options.fetch`, for a path or a whole URL. A request that it passes on gets a 404. */
  fetch(this: void, url: string, init?: RequestInit): Promise<Response>;
  /** Lets time pass for the channels' timers, and for the grace and idle times. Nothing else does. */
  advance(this: void, ms: number): Promise<void>;
  /** Resolves when no handler is running or waiting, and all that was sent has arrived. */
  settle(this: void): Promise<void>;
  /** What the server has logged. */
  readonly log: string[];
}

// Taken now, so that a runner's fake timers leave it alone.
const nextTurn = setImmediate;

/** Runs channels with the real server core and the real client, and no port. */
export function testServer<All extends Channels>(
  channels: All,
  options: Pick<ServerOptions, 'limits' | 'use' | 'fetch' | 'start'> & { timeoutMs?: number } = {},
): TestServer<All> {
  const log: string[] = [];
  const logger = {
    warn: (line: string) => log.push(line),
    error: (line: string, cause = '') => log.push(`${line} ${cause}`.trim()),
  };
  const clock = new TestClock();
  // The rate limit goes by real time, of which a test takes very little.
  const limits = { eventBurst: Infinity, ...options.limits };
  const hub = new Hub({ channels, logger, limits, use: options.use }, pluginsFor, clock);
  const uploads = hub.plugins.find((plugin) => plugin instanceof Uploads)!.store;
  // They get the members that need no port.
  const asLive = (): LiveServer => server as unknown as LiveServer;
  const startHook = new StartHook(() => options.start?.(asLive()), hub.log, hub.limits.handlerMs);
  let joins = 0;

  async function settle(): Promise<void> {
    // What the server sends may make a client send again, so one quiet round is not enough.
    for (let quietRounds = 0; quietRounds < 2;) {
      const rooms = [...hub.rooms.open.values()];
      const busy = rooms.filter(
        ({ store, visitors }) => store.queue.busy || [...visitors].some(({ isBusy }) => isBusy),
      );
      quietRounds = busy.length ? 0 : quietRounds + 1;
      await Promise.all(busy.map((room) => room.drained()));
      await nextTurn();
      hub.services.publisher.flush();
    }
  }

  const server: TestServer<All> = {
    log,
    settle,
    async join(topic, { name = `visitor ${++joins}`, url, ...request } = {}) {
      await startHook.start();
      const live = new DirectState(hub, topic, url, request);
      const visitor = new TestVisitor<never>(name, live, {
        timeoutMs: options.timeoutMs ?? 2_000,
        log,
        uploads,
        settle,
      });
      live.connect();
      await visitor.restore();
      return visitor;
    },
    async fetch(url, init) {
      await startHook.start();
      const response = await options.fetch?.(new Request(new URL(url, 'http://localhost'), init), asLive());
      return response ?? new Response('Not found\n', { status: 404 });
    },
    advance: (ms) => clock.advance(ms, settle),
    update: (topic, change) => hub.update(topic, change).then(settle),
    broadcast: (topic, message, payload) => hub.broadcast(topic, message, payload),
    disconnect: (identity) => hub.disconnect(identity),
    close: () => startHook.close().then(() => hub.stop()),
  };
  startHook.startInBackground();
  return server;
}
