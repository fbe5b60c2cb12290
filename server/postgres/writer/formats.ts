import { isRecord } from '../../../src/protocol/json.ts';
import type { Unchecked } from '../../channel.ts';

export interface Operation {
  type: 'insert' | 'update' | 'delete';
  /** The client's name for the table. */
  table: string;
  /** Names the row of an update or a delete by its primary key. Like `values`, it is only what the client says. */
  key: Unchecked;
  values: Unchecked;
}

/** Reads what a client sent, or throws. The writer checks the shape of the result. */
export type Format = (batch: unknown) => Partial<Operation>[];

function listOf(batch: unknown): Unchecked[] {
  if (Array.isArray(batch) && batch.every(isRecord)) return batch;
  throw new Error('A batch must be a list of objects.');
}

/** TanStack DB adds properties of its own to rows, such as `$synced`. */
const ownFields = (row: unknown): unknown =>
  isRecord(row) ? Object.fromEntries(Object.entries(row).filter(([name]) => !name.startsWith('$'))) : row;

function fromMutation({
  type,
  original,
  modified,
  changes,
  syncMetadata,
  collectionId,
}: Unchecked): Unchecked {
  const relation: unknown = (syncMetadata as Unchecked | undefined)?.relation;
  const table: unknown = Array.isArray(relation)
    ? relation.filter((name, index) => index || name !== 'public').join('.')
    : undefined;
  const values = type === 'delete' ? {} : ownFields(type === 'insert' ? modified : changes);
  return {
    type: type as unknown,
    table: (collectionId as unknown) ?? table,
    key: original as unknown,
    values,
  };
}

export const formats = {
  /** `[{ type, table, key, values }]` */
  operations: listOf,
  /** A TanStack DB transaction's `mutations`, each without its `collection`. */
  tanstack: (batch) => listOf(batch).map(fromMutation),
} satisfies Record<string, Format>;
