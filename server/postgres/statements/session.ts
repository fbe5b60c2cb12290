import type { JsonObject } from '../../../src/protocol/json.ts';
import type { Logger } from '../../common/log.ts';
import { doubtOutcome, type Driver, type Line, type Result, type Wire } from '../drivers/driver.ts';
import type { Sql } from './sql.ts';
import { Types } from '../values/types.ts';

/** Our own statements are quick, so one that takes this long means a dead connection. */
export const PATIENCE_MS = 30_000;

/** A connection that speaks in `Sql` and rows. */
export class Session {
  constructor(
    readonly wire: Wire,
    private readonly types: Types,
  ) {}

  async decode<Row = JsonObject>({ fields, rows }: Result): Promise<Row[]> {
    return rows.length ? (rows.map(await this.types.rowDecoder(fields, this.wire)) as Row[]) : [];
  }

  async query<Row = JsonObject>({ text, values }: Sql): Promise<Row[]> {
    return this.decode(await this.wire.run(text, values));
  }

  async commit(): Promise<void> {
    const [result] = await this.wire.script('commit').catch(doubtOutcome);
    if (result!.command === 'ROLLBACK') {
      throw new Error(
        'A statement failed inside the transaction, so all of it was rolled back. To go on after a failure, put that statement in a transaction of its own.',
      );
    }
  }

  /** A connection that cannot roll back is gone, and its transaction with it. */
  async rollBack(statement = 'rollback'): Promise<void> {
    await this.wire.script(statement).catch(() => undefined);
  }

  async transaction<T>(work: () => Promise<T>, mode = ''): Promise<T> {
    await this.wire.script(`begin ${mode}`);
    let result: T;
    try {
      result = await work();
    } catch (error) {
      await this.rollBack();
      throw error;
    }
    await this.commit();
    return result;
  }

  async savepoint<T>(work: () => Promise<T>): Promise<T> {
    await this.wire.script('savepoint part');
    try {
      const result = await work();
      await this.wire.script('release part');
      return result;
    } catch (error) {
      await this.rollBack('rollback to part; release part');
      throw error;
    }
  }
}

/** What all the parts of one database share. */
export class Sessions {
  readonly types = new Types();
  readonly line: Line;
  readonly #warned = new Set<string>();

  constructor(
    readonly driver: Driver,
    readonly logger: Logger,
    /** Whether we may run DDL. Otherwise an administrator does. */
    readonly maySetUp: boolean,
  ) {
    this.line = driver.line;
  }

  warnOnce(message: string): void {
    if (!this.#warned.has(message)) this.logger.warn(message);
    this.#warned.add(message);
  }

  /** With 0, statements may take any time. */
  async acquire(patienceMs = PATIENCE_MS): Promise<Session> {
    return new Session(await this.driver.acquire(patienceMs), this.types);
  }

  async use<T>(work: (session: Session) => Promise<T>, patienceMs?: number): Promise<T> {
    const session = await this.acquire(patienceMs);
    try {
      return await work(session);
    } finally {
      session.wire.release();
    }
  }

  /** Never at the database's default isolation: as serializable, our statements would fail the application's. */
  committed<T>(work: (session: Session) => Promise<T>, patienceMs?: number): Promise<T> {
    return this.use(
      (session) => session.transaction(() => work(session), 'isolation level read committed'),
      patienceMs,
    );
  }

  query<Row = JsonObject>(statement: Sql): Promise<Row[]> {
    return this.committed((session) => session.query<Row>(statement));
  }
}
