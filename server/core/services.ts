import type { Middleware } from '../channel.ts';
import type { Clock } from '../common/clock.ts';
import type { Log } from '../common/log.ts';
import type { Limits } from '../common/settings.ts';
import type { Bus } from './bus.ts';
import type { Observer } from './plugin.ts';
import type { Publisher } from './publisher.ts';

/** What a server's rooms and visitors have in common. None of it leads back to them. */
export interface Services {
  readonly limits: Limits;
  readonly log: Log;
  readonly clock: Clock;
  readonly bus: Bus;
  readonly publisher: Publisher;
  readonly observers: readonly Observer[];
  /** The server's own `use`. */
  middleware: readonly Middleware[];
  /** Ends the visitors of one identity, on every server. */
  disconnect(identityHash: string): void;
}
