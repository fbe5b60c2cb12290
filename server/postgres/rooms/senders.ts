import { createHash } from 'node:crypto';
import type { Answer } from '../../../src/protocol/wire.ts';
import { issuedAt } from '../../common/token.ts';
import { ACCEPTED, MAX_KEPT_ANSWERS } from '../../core/ledger.ts';
import type { Sender } from '../../core/store.ts';
import type { Batch } from './batch.ts';
import type { Progress, RoomStorage } from './storage.ts';

const DAY_MS = 86_400_000;

/** A sender's row outlasts this by a day, so for such a token no row means that no event has counted. */
export const isRemembered = (token: unknown): boolean => Math.abs(Date.now() - issuedAt(token)) < DAY_MS;

interface SenderRecord {
  /** A hash, since the token itself would let a reader of the database resume as the visitor. */
  name: string;
  progress: Progress;
  /** The visitor's `resumes` when the database was last asked. Between two links, another server had them. */
  checkedAt: number;
}

/** Which events of a room's visitors have counted, on whichever server. */
export class Senders {
  readonly #known = new WeakMap<Sender, SenderRecord>();

  constructor(private readonly storage: RoomStorage) {}

  #senderOf(visitor: Sender): SenderRecord {
    let sender = this.#known.get(visitor);
    if (!sender) {
      const name = createHash('sha256').update(visitor.token!).digest('base64url').slice(0, 22);
      this.#known.set(visitor, (sender = { name, progress: { last: 0, answers: [] }, checkedAt: 0 }));
    }
    return sender;
  }

  isUnchecked(visitor: Sender): boolean {
    return this.#senderOf(visitor).checkedAt !== visitor.resumes;
  }

  /** Other servers have committed for these senders, or without `names`, for any. */
  doubt(visitors: Iterable<Sender>, names?: Set<string>): void {
    for (const visitor of visitors) {
      const sender = visitor.token && visitor.ledger.received && this.#senderOf(visitor);
      if (sender && (!names || names.has(sender.name))) sender.checkedAt = -1;
    }
  }

  /** Gives the stored answer to an event that has run, and otherwise runs it and adds its id to the batch. */
  async once(batch: Batch, visitor: Sender, id: number, run: () => Promise<Answer>): Promise<Answer> {
    const sender = this.#senderOf(visitor);
    const { resumes } = visitor;
    if (sender.checkedAt !== resumes) {
      const stored = await batch.guard(() => this.storage.progressOf(batch.session!, sender.name));
      sender.progress = batch.senders.get(sender.name)?.progress ?? stored ?? sender.progress;
      sender.checkedAt = resumes;
    }
    const before = sender.progress;
    if (id <= before.last) {
      batch.mayRepeat = true;
      return new Map(before.answers).get(id) ?? ACCEPTED;
    }

    const answer = await run();
    // The ledger adds the refusals that never got here. `oldest` is the first answer that the client lacks.
    const { answers: local, oldest } = visitor.ledger;
    const answers = new Map([...local, ...before.answers]);
    if (answer !== ACCEPTED) answers.set(id, answer);
    const progress = {
      last: id,
      answers: [...answers].filter(([kept]) => kept >= oldest && kept <= id).slice(-MAX_KEPT_ANSWERS),
    };
    batch.undo.push(() => (sender.progress = before));
    batch.senders.set(sender.name, { progress: (sender.progress = progress), keepMs: 2 * DAY_MS });
    return answer;
  }
}
