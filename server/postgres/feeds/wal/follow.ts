import { Bell, onAbort } from '../../../common/waiting.ts';
import { PART_SIZE, type RawChange, type Take } from '../feed.ts';
import { WalStream, type WalSettings } from './stream.ts';

/** With more changes than this waiting for the handler, the socket is not read. */
const MOST_WAITING = 2 * PART_SIZE;

/** Gathers changes into whole transactions, or into parts of a large one. */
export class Parts {
  #changes: RawChange[] = [];

  /** `end` is given with a transaction's last part. */
  constructor(private readonly onPart: (changes: RawChange[], end?: bigint) => void) {}

  add(change: RawChange): void {
    if (this.#changes.push(change) === PART_SIZE) this.finish();
  }

  finish(end?: bigint): void {
    const changes = this.#changes;
    this.#changes = [];
    this.onPart(changes, end);
  }
}

/** Reads a listener's own slot, which is its position. */
export async function followSlot(
  settings: WalSettings,
  slot: string,
  take: Take,
  signal: AbortSignal,
): Promise<void> {
  const bell = new Bell();
  let parts: { changes: RawChange[]; end?: bigint }[] = [];
  let waiting = 0;
  const gatherer = new Parts((changes, end) => {
    parts.push({ changes, end });
    waiting += changes.length + 1;
    stream.setPaused(waiting > MOST_WAITING);
    bell.ring();
  });
  const stream: WalStream = new WalStream(
    settings,
    {
      wants: () => true,
      change: (change) => gatherer.add(change),
      commit: (_, end) => gatherer.finish(end),
      message: () => undefined,
    },
    () => !waiting,
  );

  let isOver = false;
  const end = (): void => {
    isOver = true;
    bell.ring();
  };
  const streaming = stream.run(slot).finally(end);
  streaming.catch(() => undefined);
  const stopHearing = onAbort(signal, end);
  try {
    while (!isOver) {
      const taken = parts;
      parts = [];
      for (const { changes, end } of taken) {
        if (isOver) break;
        if (changes.length) await take(changes);
        stream.confirmed = end ?? stream.confirmed;
        waiting -= changes.length + 1;
        if (waiting < MOST_WAITING / 2) stream.setPaused(false);
      }
      await bell.sleep(60_000);
    }
  } finally {
    stopHearing();
    stream.close();
  }
  await streaming;
}
