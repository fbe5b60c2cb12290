import type { Json } from '../../src/protocol/json.ts';
import type { Cluster } from '../cluster.ts';
import type { Logger } from '../core/settings.ts';
import { openOrReuse } from '../dependencies.ts';
import { importPeer } from '../peer.ts';
import { RedisLink, type LinkSettings } from './link.ts';
import { RedisPresence } from './presence.ts';

export interface RedisOptions {
  /** Keeps apart the applications that share one Redis. */
  prefix?: string;
  /** A killed server's visitors leave the presence lists within 1.2 times this. The default is 10 s. */
  leaseMs?: number;
  logger?: Logger;
}

/** For `createServer({ cluster })`: carries broadcasts and presence between servers. Redis need not be up yet. */
export async function redis(url: string, options: RedisOptions = {}): Promise<Cluster> {
  const { prefix = 'live-template', leaseMs = 10_000, logger = console } = options;
  if (!/^rediss?:\/\/[^/]+(\/\d*)?$/.test(url) || !URL.canParse(url))
    throw new TypeError('Give Redis as a URL such as redis://localhost:6379.');
  if (!Number.isInteger(leaseMs) || leaseMs < 100)
    throw new TypeError('leaseMs must be a whole number, 100 or more.');
  return openOrReuse(`redis ${url}`, () => open({ url, prefix, leaseMs, logger }));
}

async function open({ url, prefix, leaseMs, logger }: LinkSettings): Promise<Cluster> {
  const { createClient } = await importPeer('redis', 'Redis', () => import('redis'));
  // Redis's numbered databases share their subscriptions.
  const database = Number(new URL(url).pathname.slice(1));
  const link = new RedisLink(createClient, { url, prefix: `${prefix}:${database}`, leaseMs, logger });
  const presence = new RedisPresence(link);
  await link.connect();
  return {
    presence,
    relay: {
      name: 'Redis',
      get reachable() {
        return link.reachable;
      },
      send: (...broadcast) => link.publish('broadcast', ...broadcast),
    },
    onBroadcast(deliver) {
      link.on(
        'message',
        (kind, _server, body) => kind === 'broadcast' && deliver(...(body as [string, string, Json, string])),
      );
    },
    close: () => (presence.write(), link.close()),
  };
}
