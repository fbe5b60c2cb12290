export { connect, type ConnectOptions } from './connect.ts';
export type { Database } from './database.ts';
export { sql, type Sql } from './sql.ts';
export type { Transaction } from './transactions.ts';
export { formats, type Format, type Operation } from './writer/formats.ts';
export type { Rules, WriteError, Writer, WriteResult } from './writer/writer.ts';
