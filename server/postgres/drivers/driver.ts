import type { EventEmitter } from 'node:events';
import { Refusal } from '../../common/failure.ts';

export type Cell = string | null;

export interface Field {
  name: string;
  dataTypeID: number;
}

export interface Result {
  fields: Field[];
  rows: Cell[][];
  command: string;
}

/** One connection, held until `release`. Everything on it is text. A statement may be sent before the last is answered. */
export interface Wire {
  /** Runs exactly one statement. */
  run(text: string, values: readonly Cell[]): Promise<Result>;
  /** Runs any number of statements that have no parameters. */
  script(text: string): Promise<Result[]>;
  /** Resolves if the connection is lost while it is held. */
  readonly lost: Promise<void>;
  /** Other clients get its backend between transactions, so nothing may outlast one. */
  readonly isPooled?: boolean;
  release(): void;
}

/** What we notify on: a table changed, a room changed, or the change log grew. */
export const CHANNELS = ['live_template_table', 'live_template_room', 'live_template_log'] as const;

/** `lost` and `back` enclose a time in which notifications were missed. */
export type LineEvents = Record<(typeof CHANNELS)[number], [payload: string]> & { lost: []; back: [] };

/** Where notifications arrive. */
export interface Line extends EventEmitter<LineEvents> {
  readonly reachable: boolean;
  /** Resolves when those of all earlier commits have arrived, or the line is lost. */
  flush(): Promise<void>;
}

export interface Driver {
  readonly line: Line;
  /** How the driver's own package converts values, which is what query builders expect. */
  readonly native: { parse(cell: Cell, type: number): unknown; prepare(parameter: unknown): unknown };
  /** A statement that takes longer than `patienceMs` counts as a lost connection. */
  acquire(patienceMs?: number): Promise<Wire>;
  /** A connection outside the pool, closed on `release`. An embedded database has none. */
  dedicate?(patienceMs: number): Promise<Wire>;
  close(): Promise<void>;
}

/** These decide how values are written as text. */
export const textSettings = (timezone: string): Record<string, string> => ({
  timezone,
  datestyle: 'ISO',
  intervalstyle: 'iso_8601',
  bytea_output: 'hex',
  extra_float_digits: '1',
});

export const setEach = (settings: Record<string, string>, scope?: 'local'): string[] =>
  Object.entries(settings).map(([name, value]) => `${scope ? 'set local' : 'set'} ${name} = '${value}'`);

/** For the feeds. Servers with different time zones may share one, so it is always in UTC. */
export const SET_TEXT_SETTINGS = setEach(textSettings('UTC'));

export class Unreachable extends Refusal {
  /** `sent`: the database may have got the statement. */
  constructor(
    cause: unknown,
    readonly sent = false,
  ) {
    super('unavailable', 'The server cannot reach its database. Try again shortly.');
    this.cause = cause;
  }
}

export const unknownOutcome = (): Refusal =>
  new Refusal('outcome-unknown', 'The server lost its database, so it is unknown whether this was saved.');

/** For a statement that commits. */
export function doubtOutcome(error: unknown): never {
  throw error instanceof Unreachable && error.sent ? unknownOutcome() : error;
}

/** The SQLSTATE of an error from Postgres. */
export const codeOf = (error: unknown): string | undefined => (error as { code?: string } | undefined)?.code;

export const LOCK_TIMEOUT = '55P03';
export const NO_PRIVILEGE = '42501';
export const TIMED_OUT = '57014';
