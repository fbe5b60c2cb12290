import type { Json } from '../src/protocol/json.ts';
import type { Channels } from './channel.ts';
import type { Relay } from './core/parts.ts';
import type { PresenceExchange } from './layers/presence.ts';

/** What joins several servers, as `redis(url)` gives it. */
export interface Cluster {
  /** @internal */
  readonly relay: Relay;
  /** @internal */
  readonly presence: PresenceExchange;
  /** @internal Takes the broadcasts of the other servers. */
  onBroadcast(deliver: (topic: string, message: string, payload: Json, id: string) => void): void;
  /** The server that was given it calls this when it closes. */
  close(): Promise<void>;
}

export function warnOfSplitRooms(channels: Channels, warn: (message: string) => void): void {
  for (const [pattern, channel] of Object.entries(channels)) {
    if (!channel.shared || channel.persist) continue;
    warn(
      `The channel "${pattern}" has shared but no persist, so each server has its own copy of its rooms. Add persist: db.`,
    );
  }
}
