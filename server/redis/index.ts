import type { Json } from '../../src/protocol/json.ts';
import type { Logger } from '../common/log.ts';
import { openOrReuse } from '../dependencies.ts';
import type { Cluster } from '../features/cluster/index.ts';
import { importPeer } from '../peer.ts';
import { MAX_RETRY_MS, RedisLink, type LinkSettings } from './link.ts';
import { RedisPresence } from './presence.ts';

const MAX_UNSENT_DISCONNECTS = 100_000;

export interface RedisOptions {
  /** Keeps apart the applications that share one Redis. */
  prefix?: string;
  /** A killed server's visitors leave the presence lists within 1.2 times this. The default is 10 s. */
  leaseMs?: number;
  logger?: Logger;
}

/** For `createServer({ cluster })`: carries broadcasts, disconnects and presence between servers. Redis need not be up yet. */
export async function redis(url: string, options: RedisOptions = {}): Promise<Cluster> {
  const { prefix = 'live-template', leaseMs = 10_000, logger = console } = options;
  if (!/^rediss?:\/\/[^/]+(\/\d*)?$/.test(url) || !URL.canParse(url))
    throw new TypeError('Give Redis as a URL such as redis://localhost:6379.');
  if (!Number.isInteger(leaseMs) || leaseMs < 100)
    throw new TypeError('leaseMs must be a whole number, 100 or more.');
  return openOrReuse(`redis ${url}`, () => open({ url, prefix, leaseMs, logger }));
}

async function open({ url, prefix, leaseMs, logger }: LinkSettings): Promise<Cluster> {
  const library = await importPeer('redis', 'Redis', () => import('redis'));
  // Redis's numbered databases share their subscriptions.
  const database = Number(new URL(url).pathname.slice(1));
  const link = new RedisLink(library, { url, prefix: `${prefix}:${database}`, leaseMs, logger });
  const presence = new RedisPresence(link);
  await link.connect();
  // A sign-out must reach the others even if Redis is away at that moment.
  const unsentDisconnects = new Set<string>();
  function sendDisconnects(): void {
    for (const identityHash of unsentDisconnects)
      void link
        .publish('disconnect', identityHash)
        .then((isSent) => isSent && unsentDisconnects.delete(identityHash));
  }
  // Not at once, as the other servers need a moment to subscribe again.
  link.on('up', () => unsentDisconnects.size && setTimeout(sendDisconnects, MAX_RETRY_MS + 500).unref());
  return {
    name: 'Redis',
    get reachable() {
      return link.reachable;
    },
    presence,
    broadcast: (topic, { name, payload, id }) => void link.publish('broadcast', topic, name, payload, id),
    disconnect(identityHash) {
      void link.publish('disconnect', identityHash).then((isSent) => {
        if (isSent) return;
        if (unsentDisconnects.size < MAX_UNSENT_DISCONNECTS) unsentDisconnects.add(identityHash);
        else logger.warn('Redis is away, and a disconnect will not reach the other servers.');
      });
    },
    listen(host) {
      link.on('message', (kind, _server, body) => {
        if (kind === 'disconnect') host.receiveDisconnect(body[0] as string);
        if (kind !== 'broadcast') return;
        const [topic, name, payload, id] = body as [string, string, Json, string];
        host.receiveBroadcast(topic, { name, payload, id });
      });
    },
    close() {
      presence.write();
      return link.close();
    },
  };
}
