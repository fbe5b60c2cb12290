import { describeTable, type TableInfo } from '../statements/catalog.ts';
import type { ChangeFeed } from '../feeds/feed.ts';
import type { Sessions } from '../statements/session.ts';
import { onAbort, pause } from '../../common/waiting.ts';
import { persevere } from '../drivers/persevere.ts';

const UPKEEP_MS = 3_000;

export async function describeTables(sessions: Sessions, names: string[]): Promise<TableInfo[]> {
  const tables: TableInfo[] = [];
  for (const name of names) tables.push(await describeTable(sessions, name));
  const part = tables.find(({ isPartition }) => isPartition);
  if (part)
    throw new Error(`${part.name} is a partition. Name its partitioned table, and narrow it with where.`);
  if (tables.some(({ schema }) => schema === 'live_template'))
    throw new Error('The tables in live_template cannot be listened to.');
  return tables;
}

export const hasSameIds = (a: TableInfo[], b: TableInfo[]): boolean =>
  a.every(({ id }, index) => id === b[index]!.id);

interface Upkeep {
  /** Names the reader in the log. */
  what: string;
  tableNames: string[];
  /** Any of these ends the reading. */
  signals: AbortSignal[];
  /** Gets the tables as they are now, every few seconds. `false` ends the reading. */
  check(tables: TableInfo[]): boolean | Promise<boolean>;
}

/** Keeps tables in the feed while `read` runs, since a migration may make them anew or take a trigger off. */
export async function withUpkeep(
  sessions: Sessions,
  feed: ChangeFeed,
  upkeep: Upkeep,
  read: (signal: AbortSignal) => Promise<void>,
): Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  const stopHearing = upkeep.signals.map((one) => onAbort(one, () => stop.abort()));
  const checking = persevere(upkeep.what, sessions.logger, signal, async () => {
    await pause(UPKEEP_MS, signal);
    if (signal.aborted) return;
    const tables = await describeTables(sessions, upkeep.tableNames);
    if (!(await upkeep.check(tables))) stop.abort();
    for (const table of signal.aborted ? [] : tables) {
      if (!(await feed.isRecorded(table))) await feed.record(table);
    }
  });
  try {
    await read(signal);
  } finally {
    stop.abort();
    for (const off of stopHearing) off();
    await checking;
  }
}
