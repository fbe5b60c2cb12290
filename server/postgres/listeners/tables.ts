import { describeTable, type TableInfo } from '../statements/catalog.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { pause } from '../../common/waiting.ts';
import { persevere } from '../drivers/persevere.ts';

const UPKEEP_MS = 3_000;

export async function describeTables(sessions: Sessions, names: string[]): Promise<TableInfo[]> {
  const tables: TableInfo[] = [];
  for (const name of names)
    tables.push(await describeTable({ query: (statement) => sessions.query(statement) }, name));
  const part = tables.find(({ isPartition }) => isPartition);
  if (part)
    throw new Error(`${part.name} is a partition. Name its partitioned table, and narrow it with where.`);
  if (tables.some(({ schema }) => schema === 'live_template'))
    throw new Error('The tables in live_template cannot be listened to.');
  return tables;
}

export const hasSameIds = (a: TableInfo[], b: TableInfo[]): boolean =>
  a.every(({ id }, index) => id === b[index]!.id);

/** Keeps tables in the feed until `signal` aborts, since a migration may make them anew or take a trigger off. */
export function keepUp(
  what: string,
  sessions: Sessions,
  feed: ChangeFeed,
  names: string[],
  signal: AbortSignal,
  onLook: (tables: TableInfo[]) => unknown,
): Promise<void> {
  return persevere(what, sessions.logger, signal, async () => {
    await pause(UPKEEP_MS, signal);
    if (signal.aborted) return;
    const tables = await describeTables(sessions, names);
    await onLook(tables);
    for (const table of signal.aborted ? [] : tables) {
      if (!(await feed.isRecorded(table))) await feed.record(table);
    }
  });
}
