import { Hub, type HubOptions } from './core/hub.ts';
import type { Parts } from './core/parts.ts';
import { Presence, type PresenceExchange } from './layers/presence.ts';
import { VisitorLayer } from './layers/visitor-layer.ts';

/** The core, with the parts that every channel may use. */
export function createHub(options: HubOptions, parts: Parts = {}, exchange?: PresenceExchange): Hub {
  const presence = new Presence(exchange);
  return new Hub(options, {
    ...parts,
    layerFor(visitor) {
      const { channel } = visitor.room;
      return channel.queries || channel.presence ? new VisitorLayer(visitor, presence) : undefined;
    },
  });
}
