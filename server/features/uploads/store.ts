import { createWriteStream, existsSync, mkdirSync, mkdtempSync, openAsBlob } from 'node:fs';
import { rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { getOwn, setOwn } from '../../../src/protocol/json.ts';
import type { UploadRequest } from '../../../src/protocol/wire.ts';
import { Refusal } from '../../common/failure.ts';
import type { Limits } from '../../common/settings.ts';
import { newToken } from '../../common/token.ts';

const MOST_TICKETS = 10_000;

/** One try at one file. */
interface Transfer {
  path: string;
  bytes: number;
  isComplete: boolean;
  stop: AbortController;
  ended: Promise<unknown>;
}

interface Ticket {
  topic: string;
  event: string;
  files: UploadRequest['files'];
  transfers: (Transfer | undefined)[];
  expiry: NodeJS.Timeout;
}

const gone = (): Refusal =>
  new Refusal('bad-payload', 'The upload has expired, or went to another server. Send the form again.');

/** Files between their upload and the end of their event. They are kept on disk, under names of our own. */
export class UploadStore {
  readonly #tickets = new Map<unknown, Ticket>();
  #folder: string | undefined;
  #bytes = 0;

  constructor(private readonly limits: Limits) {}

  issue(topic: string, event: string, files: Ticket['files']): string {
    if (this.#tickets.size >= MOST_TICKETS) {
      const [unused] = [...this.#tickets].find(([, { transfers }]) => !transfers.length) ?? [];
      if (!unused) throw new Refusal('busy', 'Too many uploads are under way. Try again shortly.');
      void this.withdraw(unused);
    }
    const id = newToken();
    const expiry = setTimeout(() => void this.withdraw(id), this.limits.resumeMs).unref();
    this.#tickets.set(id, { topic, event, files, transfers: [], expiry });
    return id;
  }

  /** Systems clean their temporary folder. The new one gets a new name, since anyone could have taken the old. */
  #ensureFolder(): string {
    if (!this.#folder || !existsSync(this.#folder)) {
      mkdirSync(tmpdir(), { recursive: true });
      this.#folder = mkdtempSync(join(tmpdir(), 'live-template-uploads-'));
    }
    return this.#folder;
  }

  /** Throws a `Refusal` for what the client can mend. */
  async receive(id: string, index: number, body: AsyncIterable<Uint8Array>): Promise<void> {
    const ticket = this.#tickets.get(id);
    const file = ticket?.files[index];
    if (!ticket || !file) throw gone();
    const path = join(this.#ensureFolder(), newToken());
    const transfer: Transfer = {
      path,
      bytes: 0,
      isComplete: false,
      stop: new AbortController(),
      ended: Promise.resolve(),
    };
    const { signal } = transfer.stop;
    void this.#discard(ticket.transfers[index]);
    ticket.transfers[index] = transfer;

    const wrongSize = (): Refusal =>
      new Refusal('bad-payload', 'The file does not have the size that was announced.');
    const count = ({ length }: Uint8Array): void => {
      signal.throwIfAborted();
      if (transfer.bytes + length > file.size) throw wrongSize();
      if (this.#bytes + length > this.limits.uploadBytes)
        throw new Refusal('busy', 'The server has no room for more uploads. Try again shortly.');
      transfer.bytes += length;
      this.#bytes += length;
      ticket.expiry.refresh();
    };
    async function* counted(): AsyncGenerator<Uint8Array> {
      for await (const chunk of body) {
        count(chunk);
        yield chunk;
      }
      if (transfer.bytes < file!.size) throw wrongSize();
    }
    const output = createWriteStream(path, { mode: 0o600, signal });
    transfer.ended = new Promise<void>((resolve) => output.on('close', resolve));
    try {
      await pipeline(counted(), output);
      transfer.isComplete = true;
    } catch (error) {
      const wasStopped = signal.aborted;
      await this.#discard(transfer);
      throw wasStopped ? gone() : error;
    }
  }

  async #discard(transfer: Transfer | undefined): Promise<void> {
    if (!transfer) return;
    transfer.stop.abort();
    this.#bytes -= transfer.bytes;
    transfer.bytes = 0;
    await transfer.ended;
    await rm(transfer.path, { force: true }).catch(() => undefined);
  }

  #take(id: unknown): Ticket | undefined {
    const ticket = this.#tickets.get(id);
    this.#tickets.delete(id);
    clearTimeout(ticket?.expiry);
    return ticket;
  }

  async withdraw(id: unknown): Promise<void> {
    await Promise.all(this.#take(id)?.transfers.map((transfer) => this.#discard(transfer)) ?? []);
  }

  /** Gives `use` the files by field, once, and deletes them when it has ended. */
  async redeem(
    id: unknown,
    topic: string,
    event: string,
    use: (files: Record<string, File | File[]>) => unknown,
  ): Promise<unknown> {
    const ticket = this.#take(id);
    try {
      if (ticket?.topic !== topic || ticket.event !== event) throw gone();
      const fields: Record<string, File | File[]> = {};
      for (const [index, { field, inList, name, type }] of ticket.files.entries()) {
        const transfer = ticket.transfers[index];
        if (!transfer?.isComplete || !existsSync(transfer.path)) throw gone();
        // The name is a stranger's text, and may well be joined to a folder's.
        const safeName = name
          .replace(/^.*[/\\]/s, '')
          .replace(/\p{Cc}/gu, '')
          .replace(/^\.*$/, 'file');
        const file = new File([await openAsBlob(transfer.path)], safeName, { type });
        setOwn(fields, field, inList ? [getOwn(fields, field) ?? [], file].flat() : file);
      }
      return await use(fields);
    } finally {
      await Promise.all(ticket?.transfers.map((transfer) => this.#discard(transfer)) ?? []);
    }
  }

  async close(): Promise<void> {
    await Promise.all([...this.#tickets.keys()].map((id) => this.withdraw(id)));
    if (this.#folder) await rm(this.#folder, { recursive: true, force: true });
  }
}
