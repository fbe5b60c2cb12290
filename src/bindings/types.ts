import type { LiveState } from '../client/live-state.ts';
import type { LiveStateOptions } from '../client/options.ts';
import type { JsonObject } from '../protocol/json.ts';

/** What a channel's visitors see. `Channel` is `typeof` a result of `channel(…)`. */
export type StateOf<Channel> = Channel extends { '~types'?: { state: infer State } } ? State : JsonObject;

type EventsOf<Channel> = Channel extends { '~types'?: { events: infer Events } }
  ? Events
  : Record<string, unknown>;

/** `pushEvent`, for a channel's own events and their schemas' payloads. */
export type PushEvent<Channel> = <Name extends keyof EventsOf<Channel> & string>(
  name: Name,
  ...payload: object extends EventsOf<Channel>[Name]
    ? [payload?: EventsOf<Channel>[Name]]
    : [payload: EventsOf<Channel>[Name]]
) => Promise<unknown>;

/** Where to join. Equal options share one `LiveState`, also with tags. */
export interface Connection<Channel = unknown> extends LiveStateOptions {
  /** Never set. It carries the channel's type. */
  '~channel'?: Channel;
}

export type Source<Channel> = Connection<Channel> | LiveState;
