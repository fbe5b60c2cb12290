import { expect, it } from 'vitest';
import { runListenerChaos } from '../chaos/listeners.js';
import { usePostgres } from '../support/database.js';

const postgres = usePostgres();

it.each(['triggers', 'wal'])(
  'with %s, listeners miss nothing through kills and a crash',
  { timeout: 330_000 },
  async (feed) => {
    const { committed, listeners } = await runListenerChaos(postgres, feed, 1400);
    expect(committed).toBeGreaterThan(1100);
    expect(listeners).toMatchObject(
      Array(2).fill({ missing: 0, rolledBackSeen: 0, outOfOrder: 0, unstableIds: 0 }),
    );
  },
);
