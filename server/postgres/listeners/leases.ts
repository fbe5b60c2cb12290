import { Queue } from '../../common/queue.ts';
import type { Driver, Wire } from '../drivers/driver.ts';

/** Postgres ends the connection of a server that is silent for three of these, which frees its listeners. */
const BEAT_MS = 5_000;
const KEY = `hashtextextended('live_template listener ' || $1, 0)`;

/** Which server runs which listener: whoever holds its advisory lock. One connection holds all of this server's. */
export class Leases {
  readonly #held = new Set<() => void>();
  readonly #queue = new Queue();
  #wire: Wire | undefined;
  #heartbeat: NodeJS.Timeout | undefined;

  constructor(private readonly driver: Driver) {}

  async #connect(): Promise<Wire> {
    const wire = await this.driver.dedicate!(BEAT_MS);
    void wire.lost.then(() => {
      if (wire === this.#wire) this.close();
    });
    this.#wire = wire;
    this.#heartbeat = setInterval(
      () => void this.#queue.add(() => wire.script('select')).catch(() => undefined),
      BEAT_MS,
    );
    await wire.script(`set idle_session_timeout = ${3 * BEAT_MS}`);
    return wire;
  }

  /** Gives the function that releases it, or nothing if another server has it. */
  take(name: string, onLoss: () => void): Promise<(() => Promise<unknown>) | undefined> {
    if (!this.driver.dedicate) return Promise.resolve(() => Promise.resolve());
    return this.#queue.add(async () => {
      const wire = this.#wire ?? (await this.#connect());
      if ((await wire.run(`select pg_try_advisory_lock(${KEY})`, [name])).rows[0]![0] !== 't')
        return undefined;
      this.#held.add(onLoss);
      return () => {
        this.#held.delete(onLoss);
        return this.#queue
          .add(() => wire.run(`select pg_advisory_unlock(${KEY})`, [name]))
          .catch(() => undefined);
      };
    });
  }

  close(): void {
    clearInterval(this.#heartbeat);
    this.#wire?.release();
    this.#wire = undefined;
    for (const onLoss of this.#held) onLoss();
    this.#held.clear();
  }
}
