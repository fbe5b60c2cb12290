import type { IncomingHttpHeaders } from 'node:http';
import { setImmediate } from 'node:timers/promises';
import { URL_PARAM } from '../../src/protocol/wire.ts';
import type { Channels, Unchecked } from '../channel.ts';
import type { Limits } from '../core/settings.ts';
import { createHub } from '../create-hub.ts';
import type { LiveServer } from '../http/create-server.ts';
import { TestClock } from './clock.ts';
import { DirectState } from './direct-state.ts';
import { TestVisitor } from './visitor.ts';

export type { TestVisitor };

export interface JoinOptions {
  /** What a failure calls this visitor. */
  name?: string;
  params?: Unchecked;
  headers?: IncomingHttpHeaders;
  /** Where the visitor is, for a channel with a `navigate` hook. */
  url?: string;
}

/** The channels whose pattern fits a topic. */
type ChannelOf<All, Topic extends string> = {
  [Key in keyof All]: Topic extends (Key extends `${infer Prefix}*${string}` ? `${Prefix}${string}` : Key)
    ? All[Key]
    : never;
}[keyof All];

export interface TestServer<All = Channels> extends Pick<LiveServer, 'update' | 'broadcast' | 'close'> {
  /** Resolves with the first state, or rejects with the `LiveError` of a refusal. */
  join<Topic extends string>(
    this: void,
    topic: Topic,
    options?: JoinOptions,
  ): Promise<TestVisitor<string extends Topic ? unknown : ChannelOf<All, Topic>>>;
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
  options: { limits?: Partial<Limits>; timeoutMs?: number } = {},
): TestServer<All> {
  const log: string[] = [];
  const logger = {
    warn: (line: string) => log.push(line),
    error: (line: string, cause = '') => log.push(`${line} ${cause}`.trim()),
  };
  const clock = new TestClock();
  // The rate limit goes by real time, of which a test takes very little.
  const { hub, uploads } = createHub(
    { channels, logger, limits: { eventBurst: Infinity, ...options.limits } },
    { clock },
  );
  let joins = 0;

  async function settle(): Promise<void> {
    for (let calm = 0; calm < 2;) {
      const owners = [...hub.rooms.values()].flatMap((room) => [room, ...room.visitors]);
      const busy = [...new Set(owners.map(({ queue }) => queue))].filter((queue) => queue.busy);
      calm = busy.length ? 0 : calm + 1;
      await Promise.all(busy.map((queue) => queue.add(() => undefined)));
      await nextTurn();
      hub.publisher.flush();
    }
  }

  return {
    log,
    settle,
    async join(topic, { name = `visitor ${++joins}`, params, headers = {}, url } = {}) {
      const live = new DirectState(hub, topic, { ...params, [URL_PARAM]: url }, headers);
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
    advance: (ms) => clock.advance(ms, settle),
    update: (topic, change) => hub.update(topic, change).then(settle),
    broadcast: (topic, message, payload) => hub.broadcast(topic, message, payload),
    close: () => hub.stop().then(() => uploads.close()),
  };
}
