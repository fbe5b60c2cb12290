import { isRecord } from '../../../src/protocol/json.ts';
import type { FieldErrors } from '../../../src/protocol/wire.ts';
import type { Awaitable, Unchecked } from '../../channel.ts';
import { quote, Refusal, reject } from '../../common/failure.ts';
import { checkColumns, checkKey } from '../statements/catalog.ts';
import { sql } from '../statements/sql.ts';
import type { Transaction } from '../statements/transactions.ts';
import { formats, type Format, type Operation } from './formats.ts';
import { describeWithGrants, explain, loadRow, tooLong, writeRow, type GrantedTable } from './statements.ts';

const MOST_OPERATIONS = 1_000;

interface Asked<Context> {
  /** What `apply` was given, such as the user. */
  context: Context;
  /** Refuses the batch, with this as the operation's error. */
  reject(this: void, message: string, fields?: FieldErrors): never;
}

interface Step<Context, Row = Unchecked | undefined> extends Asked<Context> {
  tx: Transaction;
  /** The row as it was. An insert has none. In `after`, the row as it was written or deleted. */
  row: Row;
}

export interface Rules<Context> {
  /** The client's name for the table. */
  as?: string;
  /** The columns that a client may write. */
  columns: string[];
  /** Runs for all operations before the database is touched. A falsy result refuses. */
  check?(operation: Operation, asked: Asked<Context>): unknown;
  /** Finds the row to update or delete, in place of a look-up by primary key. Without a row, it is refused. */
  load?(
    operation: Operation,
    step: Omit<Step<Context>, 'row'>,
  ): Awaitable<Unchecked | Unchecked[] | undefined>;
  /** Gets the row as an insert or update would leave it, and returns errors by field, if any. */
  validate?(
    record: Unchecked,
    step: Step<Context>,
  ): Awaitable<Record<string, string | undefined | false> | undefined | false>;
  /** May change `operation.values`, also in columns that a client may not write. */
  before?(operation: Operation, step: Step<Context>): unknown;
  after?(operation: Operation, step: Step<Context, Unchecked>): unknown;
}

export interface WriteError {
  /** Its place in the batch. An error about the whole batch has none. */
  operation?: number;
  message: string;
  fields: FieldErrors;
}

export type WriteResult = { ok: true; txid: number } | { ok: false; errors: WriteError[] };

type Allowed<Context> = Rules<Context> & { table: string };

const isRejection = (error: unknown): error is Refusal =>
  error instanceof Refusal && error.code === 'rejected';

const toWriteError = ({ message, errors = {} }: Refusal, operation?: number): WriteError => ({
  operation,
  message,
  fields: errors,
});

function checkWritable(values: Unchecked, columns: string[]): void {
  const others = Object.keys(values).filter((column) => !columns.includes(column));
  if (others.length)
    reject(
      'Some columns may not be written.',
      Object.fromEntries(others.map((column) => [column, 'may not be written'])),
    );
}

/** Applies batches of operations from clients, which it does not trust. */
export class Writer<Context = undefined> {
  readonly #allowed = new Map<string, Allowed<Context>>();

  /** @internal */
  constructor(private readonly db: Transaction) {}

  allow(table: string, rules: Rules<Context>): this {
    if (!Array.isArray(rules?.columns)) {
      throw new TypeError(`Say which columns a client may write: allow('${table}', { columns: ['title'] }).`);
    }
    this.#allowed.set(rules.as ?? table, { ...rules, table });
    return this;
  }

  /** Applies all of a batch or none of it. It throws only for what is not the client's doing. */
  async apply(batch: unknown, options: { context?: Context; format?: Format } = {}): Promise<WriteResult> {
    const context = options.context as Context;
    let given: Partial<Operation>[];
    try {
      given = (options.format ?? formats.operations)(batch);
      if (!given.length || given.length > MOST_OPERATIONS)
        throw new Error(`A batch takes 1 to ${MOST_OPERATIONS} operations.`);
    } catch (error) {
      return { ok: false, errors: [{ message: (error as Error).message, fields: {} }] };
    }
    const operations: Operation[] = [];
    const errors: WriteError[] = [];
    for (const [index, operation] of given.entries()) {
      try {
        operations.push(await this.#check(operation, context));
      } catch (error) {
        if (!isRejection(error)) throw error;
        errors.push(toWriteError(error, index));
      }
    }
    return errors.length ? { ok: false, errors } : this.#write(operations, context);
  }

  async #check(
    { type, table, key = {}, values = {} }: Partial<Operation>,
    context: Context,
  ): Promise<Operation> {
    if (type !== 'insert' && type !== 'update' && type !== 'delete')
      reject('The type must be insert, update or delete.');
    if (typeof table !== 'string' || !isRecord(key) || !isRecord(values))
      reject('An operation needs a table, and its key and values must be objects.');
    const rules = this.#allowed.get(table) ?? reject(`Writing to ${quote(table)} is not allowed.`);
    checkWritable(values, rules.columns);
    const operation: Operation = { type, table, key: { ...key }, values: { ...values } };
    if (rules.check && !(await rules.check(operation, { context, reject })))
      reject(`This ${type} is not allowed.`);
    return operation;
  }

  async #write(operations: Operation[], context: Context): Promise<WriteResult> {
    const tables = new Map<string, GrantedTable>();
    let index: number | undefined;
    const progress = { parameters: [] as string[] };
    try {
      return await this.db.transaction(async (tx) => {
        for (index = 0; index < operations.length; index++) {
          const operation = operations[index]!;
          const rules = this.#allowed.get(operation.table)!;
          if (!tables.has(operation.table))
            tables.set(operation.table, await describeWithGrants(tx, rules.table));
          await applyOne(operation, rules, tables.get(operation.table)!, { context, reject, tx }, progress);
        }
        index = undefined;
        const [row] = await tx.query<{ txid: string }>(sql`select pg_current_xact_id()::xid as txid`);
        return { ok: true, txid: Number(row!.txid) };
      });
    } catch (error) {
      if (isRejection(error)) return { ok: false, errors: [toWriteError(error, index)] };
      const explained = await explain(this.db, error, progress.parameters);
      if (!explained) throw error;
      return { ok: false, errors: [{ operation: index, ...explained }] };
    }
  }
}

/** `progress.parameters` names the columns behind the parameters of the statement under way. */
async function applyOne<Context>(
  operation: Operation,
  rules: Rules<Context>,
  table: GrantedTable,
  asked: Omit<Step<Context>, 'row'>,
  progress: { parameters: string[] },
): Promise<void> {
  const { tx } = asked;
  checkColumns(table, rules.columns);
  const granted = table.grants[operation.type];
  if (!granted.length) reject(`This ${operation.type} is not allowed.`);
  if (operation.type !== 'delete') checkWritable(operation.values, granted);
  progress.parameters = [];
  let row: Unchecked | undefined;
  if (operation.type !== 'insert') {
    checkKey(table);
    if (!rules.load && table.key.some((column) => operation.key[column] == null))
      reject(`The key must have: ${table.key.join(', ')}.`);
    const found = await (rules.load ? rules.load(operation, asked) : loadRow(tx, table, operation));
    row = [found].flat()[0] ?? reject('There is no such row.');
    if (table.key.some((column) => row![column] == null))
      throw new Error(`load must return the primary key of ${table.name}.`);
  }
  const step = { ...asked, row };
  const problems =
    operation.type !== 'delete' && (await rules.validate?.({ ...row, ...operation.values }, step));
  const fields = Object.entries({ ...tooLong(table, operation.values), ...problems }).filter(
    ([, problem]) => problem,
  );
  if (fields.length) reject('Some fields are not valid.', Object.fromEntries(fields) as FieldErrors);

  await rules.before?.(operation, step);
  progress.parameters = Object.keys(operation.values);
  const [written] = await tx.query(writeRow(table, operation, row!, !!rules.after));
  progress.parameters = [];
  // A policy skips a row without an error. So may a trigger that does the write in its own way, which is no failure.
  if (!written && (rules.after || (row && table.hasPolicies))) reject('There is no such row.');
  await rules.after?.(operation, { ...asked, row: written! });
}
