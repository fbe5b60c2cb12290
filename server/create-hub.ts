import { Hub, type HubOptions } from './core/hub.ts';
import type { Parts } from './core/parts.ts';
import { resolveLimits } from './core/settings.ts';
import { Presence, type PresenceExchange } from './layers/presence.ts';
import { VisitorLayer } from './layers/visitor-layer.ts';
import { withNavigation } from './navigation/adapt.ts';
import { withUploads } from './uploads/adapt.ts';
import { UploadStore } from './uploads/store.ts';

/** The core, with the parts that every channel may use. */
export function createHub(
  options: HubOptions,
  parts: Parts = {},
  exchange?: PresenceExchange,
): { hub: Hub; uploads: UploadStore } {
  const presence = new Presence(exchange);
  const uploads = new UploadStore(resolveLimits(options.limits));
  const hub = new Hub(options, {
    ...parts,
    adapt: (channel) => withUploads(withNavigation(channel), uploads),
    layerFor(visitor) {
      const { channel } = visitor.room;
      return channel.queries || channel.presence ? new VisitorLayer(visitor, presence) : undefined;
    },
  });
  return { hub, uploads };
}
