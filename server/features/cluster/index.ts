import { randomUUID } from 'node:crypto';
import { Refusal } from '../../common/failure.ts';
import type { Host, Message, Plugin } from '../../core/plugin.ts';
import type { PresenceExchange } from '../presence/rosters.ts';

/** What joins several servers, as `redis(url)` gives it. */
export interface Cluster {
  /** @internal */
  readonly name: string;
  /** @internal */
  readonly reachable: boolean;
  /** @internal */
  readonly presence: PresenceExchange;
  /** @internal */
  broadcast(topic: string, message: Message): void;
  /** @internal If the others cannot be reached now, they are told as soon as they can. */
  disconnect(identityHash: string): void;
  /** @internal Passes on what the other servers send. */
  listen(host: Pick<Host, 'receiveBroadcast' | 'receiveDisconnect'>): void;
  /** The server that was given it calls this when it closes. */
  close(): Promise<void>;
}

/** Carries broadcasts and disconnects to the other servers. */
export function cluster(host: Host, others: Cluster): Plugin {
  if (!('listen' in others)) throw new TypeError('Await it: createServer({ cluster: await redis(url) }).');
  others.listen(host);
  return {
    extendChannel(channel, pattern) {
      if (!channel.shared || channel.persist) return undefined;
      const warning = `The channel "${pattern}" has shared but no persist, so each server has its own copy of its rooms. Add persist: db.`;
      return void host.log.warnOnce('split rooms', warning);
    },
    observer: {
      checkBroadcast() {
        if (!others.reachable)
          throw new Refusal('unavailable', `The server cannot reach ${others.name}. Try again shortly.`);
      },
      onBroadcast(topic, message) {
        message.id = randomUUID();
        others.broadcast(topic, message);
      },
      onDisconnect: (identityHash) => others.disconnect(identityHash),
    },
    close: () => others.close(),
  };
}
