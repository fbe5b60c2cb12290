import { backOff } from '../../../src/protocol/back-off.ts';
import type { Unchecked } from '../../channel.ts';
import type { Sessions } from '../statements/session.ts';
import { sql } from '../statements/sql.ts';
import { pause } from '../../common/waiting.ts';
import type { Change } from './filter.ts';

/** `signal` aborts when the handler's time is up, or a listener that is stopping has waited long enough. */
export type ChangeHandler<Row = Unchecked> = (
  changes: Change<Row>[],
  delivery: { listener: string; signal: AbortSignal },
) => unknown;

/** docs/listeners.md has a row for each. */
export const LISTENER_DEFAULTS = { tries: 15, retryMs: 500, timeoutMs: 60_000 };
export type ListenerOptions = Partial<typeof LISTENER_DEFAULTS>;

const LONGEST_RETRY_MS = 600_000;

export interface SetAside<Row = Unchecked> {
  /** That of its first change. */
  id: string;
  changes: Change<Row>[];
  error: string;
  time: string;
}

/** What `db.onChange` gives. */
export interface Listener<Row = Unchecked> {
  /** Stops it on this server. Its position stays, and changes are kept for it, until `db.removeListener`. */
  stop(): Promise<void>;
  /** What its handler failed on too often, oldest first. */
  setAside(): Promise<SetAside<Row>[]>;
  /** Runs the handler here and now for one of those, or for all. Resolves with how many, or rejects at the first that fails. */
  replay(id?: string): Promise<number>;
}

/** One listener's handler, with its time limit, its retries, and the place for what it cannot handle. */
export class Delivery {
  readonly #running = new Set<(why: string) => void>();

  constructor(
    private readonly sessions: Sessions,
    private readonly name: string,
    private readonly handler: ChangeHandler,
    private readonly options: typeof LISTENER_DEFAULTS,
  ) {}

  async #call(changes: Change[]): Promise<void> {
    // Made only for a handler that takes it, since it costs more than the rest of a delivery.
    let stop: AbortController | undefined;
    const delivery = {
      listener: this.name,
      get signal() {
        return (stop ??= new AbortController()).signal;
      },
    };
    const result = this.handler(changes, delivery);
    if (result === undefined) return;
    const { timeoutMs } = this.options;
    await new Promise((resolve, reject) => {
      const end = (): void => {
        clearTimeout(timer);
        this.#running.delete(giveUp);
      };
      const giveUp = (why: string): void => {
        end();
        reject(new Error(why));
        (stop ??= new AbortController()).abort();
      };
      const timer = setTimeout(giveUp, timeoutMs, `The handler took more than ${timeoutMs} ms.`);
      this.#running.add(giveUp);
      void Promise.resolve(result).then(resolve, reject).finally(end);
    });
  }

  /** Stops waiting for the handler. What it was given comes again. */
  abandon(): void {
    for (const giveUp of this.#running) giveUp('The listener was stopped.');
  }

  /** Resolves when the changes are handled or set aside. `again` makes them anew, as a handler may have changed them. */
  async deliver(changes: Change[], again: () => Promise<Change[]>, signal: AbortSignal): Promise<void> {
    const { sessions, name, options } = this;
    for (let tries = 1; ; tries++) {
      try {
        return await this.#call(changes);
      } catch (error) {
        signal.throwIfAborted();
        changes = await again();
        if (tries === 1 && tries < options.tries)
          sessions.logger.error(`The listener "${name}" failed, and will try again:`, error);
        if (tries >= options.tries) return this.#putAside(changes, error);
      }
      await pause(backOff(tries - 1, options.retryMs, LONGEST_RETRY_MS), signal);
      signal.throwIfAborted();
    }
  }

  async #putAside(changes: Change[], error: unknown): Promise<void> {
    const { sessions, name } = this;
    const { id } = changes[0]!;
    await sessions.query(sql`
      insert into live_template.set_aside (listener, id, changes, error)
      values (${name}, ${id}, ${JSON.stringify(changes)}, ${String(error).replaceAll('\0', '')}) on conflict do nothing`);
    sessions.logger.error(`The listener "${name}" set ${id} aside. See its setAside() and replay():`, error);
  }

  async setAside(id?: string): Promise<SetAside[]> {
    const rows = await this.sessions.query<Omit<SetAside, 'changes'> & { changes: string }>(sql`
      select id, changes, error, at as time from live_template.set_aside
      where listener = ${this.name} and id = coalesce(${id}, id) order by at`);
    return rows.map((row) => ({ ...row, changes: JSON.parse(row.changes) as Change[] }));
  }

  async replay(id?: string): Promise<number> {
    const entries = await this.setAside(id);
    for (const entry of entries) {
      await this.#call(entry.changes);
      await this.sessions.query(
        sql`delete from live_template.set_aside where listener = ${this.name} and id = ${entry.id}`,
      );
    }
    return entries.length;
  }
}
