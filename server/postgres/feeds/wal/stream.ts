import type { Client } from 'pg';
import type { LogicalReplicationService } from 'pg-logical-replication';
import { SET_TEXT_SETTINGS, Unreachable } from '../../drivers/driver.ts';
import { clientConfig, destroy } from '../../drivers/client.ts';
import { quoteName } from '../../statements/sql.ts';
import { Pgoutput, type Reader } from './pgoutput.ts';
import { explainSlotError } from './slots.ts';

const REPORT_MS = 1_000;

export interface WalSettings {
  url: string;
  publication: string;
  heartbeatMs: number;
  Service: typeof LogicalReplicationService;
}

const formatLsn = (lsn: bigint): string => `${(lsn >> 32n).toString(16)}/${(lsn & 0xffffffffn).toString(16)}`;
const parseLsn = (text: string): bigint =>
  text.split('/').reduce((high, half) => (high << 32n) + BigInt(`0x${half}`), 0n);

/** One replication connection. A new one is needed for each try. */
export class WalStream {
  /** Everything before this has been dealt with, and Postgres may forget it. */
  confirmed = 0n;
  readonly #service: LogicalReplicationService;
  readonly #parser: Pgoutput;
  #client: Client | undefined;
  #isClosed = false;
  #isPaused = false;
  #silentMs = 0;

  /** `isIdle`: whether all that the reader has been given is dealt with. */
  constructor(
    private readonly settings: WalSettings,
    reader: Reader,
    private readonly isIdle: () => boolean,
  ) {
    this.#parser = new Pgoutput(reader);
    // With any timeout it would acknowledge by itself what has only been received.
    this.#service = new settings.Service(clientConfig(settings.url), {
      acknowledge: { auto: false, timeoutSeconds: 0 },
    });
  }

  /** `acknowledge` adds one to what it is given, which could skip the very next commit. */
  #report(wantsAnswer = false): void {
    void this.#service.acknowledge(formatLsn(this.confirmed ? this.confirmed - 1n : 0n), wantsAnswer);
  }

  #onHeartbeat(lsn: string, wantsAnswer: boolean): void {
    this.#silentMs = 0;
    // Postgres has found nothing for us up to here. Saying so moves the slot on while our tables are quiet.
    if (!this.#parser.inTransaction && this.isIdle() && parseLsn(lsn) > this.confirmed)
      this.confirmed = parseLsn(lsn);
    if (wantsAnswer) this.#report();
  }

  /** Resolves after `close`, and rejects if the stream ends otherwise. A temporary slot ends with the connection. */
  async run(slot: string, { temporary = false, onStart = (): void => undefined } = {}): Promise<void> {
    const { publication, heartbeatMs } = this.settings;
    const service = this.#service;
    let timer: NodeJS.Timeout | undefined;
    let fault: Error | undefined;
    service
      .on('error', () => undefined)
      .on('heartbeat', (lsn: string, _time: number, wantsAnswer: boolean) =>
        this.#onHeartbeat(lsn, wantsAnswer),
      );
    service.on('start', () => {
      timer = setInterval(() => {
        this.#silentMs = this.#isPaused ? 0 : this.#silentMs + REPORT_MS;
        if (this.#silentMs > Math.max(6 * heartbeatMs, 3 * REPORT_MS)) destroy(this.#client!);
        else this.#report(true);
      }, REPORT_MS);
      onStart();
    });
    const parse = (bytes: Buffer): void => {
      this.#silentMs = 0;
      try {
        if (!fault && !this.#isClosed) this.#parser.read(bytes);
      } catch (error) {
        fault = error as Error;
        destroy(this.#client!);
      }
    };
    const start = async (client: Client): Promise<void> => {
      this.#client = client;
      if (this.#isClosed) return;
      await client.query(SET_TEXT_SETTINGS.join('; '));
      if (temporary)
        await client.query(
          `CREATE_REPLICATION_SLOT ${quoteName(slot)} TEMPORARY LOGICAL pgoutput NOEXPORT_SNAPSHOT`,
        );
      const names = quoteName(publication).replaceAll("'", "''");
      await client.query(
        `START_REPLICATION SLOT ${quoteName(slot)} LOGICAL 0/0 (proto_version '1', publication_names '${names}', messages 'true')`,
      );
    };
    try {
      await service.subscribe({ name: 'pgoutput', options: {}, parse, start }, slot);
      throw new Error('The stream ended');
    } catch (error) {
      if (this.#isClosed) return;
      const { severity, code = '' } = error as { severity?: string; code?: string };
      throw fault ?? (severity && !code.startsWith('57P') ? explainSlotError(error) : new Unreachable(error));
    } finally {
      clearInterval(timer);
      if (this.#client) destroy(this.#client);
    }
  }

  setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    this.#client?.connection.stream[isPaused ? 'pause' : 'resume']();
  }

  /** Says how far it got, and hangs up. */
  close(): void {
    const client = this.#client;
    if (this.#isClosed) return;
    this.#isClosed = true;
    if (!client) return;
    this.#report();
    this.setPaused(false);
    client.connection.stream.end();
    setTimeout(destroy, 500, client).unref();
  }
}
