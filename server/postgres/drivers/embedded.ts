import { EventEmitter } from 'node:events';
import { existsSync, mkdirSync, readdirSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type * as PGliteModule from '@electric-sql/pglite';
import { Queue } from '../../common/queue.ts';
import { importPeer } from '../../peer.ts';
import { CHANNELS, setEach, textSettings, Unreachable } from './driver.ts';
import type { Cell, Driver, Field, Line, LineEvents, Result, Wire } from './driver.ts';
import { lockFolder } from './folder-lock.ts';

/** It is there while the first start is under way, so that one that was cut short can be done again. */
const UNFINISHED = '.live-template-unfinished';

function prepareFolder(folder: string): void {
  if (existsSync(join(folder, UNFINISHED))) {
    for (const name of readdirSync(folder))
      if (name !== UNFINISHED) rmSync(join(folder, name), { recursive: true });
  } else if (!existsSync(join(folder, 'PG_VERSION'))) {
    if (readdirSync(folder).some((name) => !name.startsWith('.') && name !== 'lost+found')) {
      throw new Error(`${folder} holds other files, and no database. Give connect an empty or new folder.`);
    }
    writeFileSync(join(folder, UNFINISHED), '');
  }
}

function toResults(messages: readonly { name: string }[]): Result[] {
  const results: Result[] = [];
  let fields: Field[] = [];
  let rows: Cell[][] = [];
  for (const message of messages as { name: string; fields: unknown; text: string }[]) {
    if (message.name === 'rowDescription') fields = message.fields as Field[];
    else if (message.name === 'dataRow') rows.push(message.fields as Cell[]);
    else if (message.name === 'commandComplete' || message.name === 'emptyQuery') {
      results.push({ fields, rows, command: message.text?.split(' ')[0] ?? '' });
      [fields, rows] = [[], []];
    }
  }
  return results;
}

/** PGlite: one connection, inside this process, which its users hold in turn. */
export class EmbeddedDriver extends EventEmitter<LineEvents> implements Driver, Line {
  readonly line = this;
  readonly reachable = true;
  readonly #turns = new Queue();
  #closed = false;

  static async open(path: string, timeZone: string): Promise<EmbeddedDriver> {
    const { PGlite, protocol, types } = await importPeer(
      '@electric-sql/pglite',
      'An embedded database',
      () => import('@electric-sql/pglite'),
    );
    const folder = resolve(path);
    if (statSync(folder, { throwIfNoEntry: false })?.isDirectory() === false) {
      throw new Error(`${folder} is a file. Give connect a folder, or a postgres:// URL.`);
    }
    mkdirSync(folder, { recursive: true });
    const unlock = await lockFolder(folder);
    let pglite: PGliteModule.PGlite | undefined;
    try {
      prepareFolder(folder);
      pglite = await PGlite.create(folder);
      rmSync(join(folder, UNFINISHED), { force: true });
      const listen = CHANNELS.map((channel) => `listen ${channel}`);
      await pglite.exec([...setEach(textSettings(timeZone)), ...listen].join('; '));
      const { parsers } = pglite;
      return new EmbeddedDriver(pglite, protocol.serialize, unlock, {
        parse: (cell, type): unknown => types.parseType(cell, type, parsers),
        prepare: (parameter) => parameter,
      });
    } catch (error) {
      await pglite?.close();
      unlock();
      throw error;
    }
  }

  private constructor(
    private readonly pglite: PGliteModule.PGlite,
    private readonly serialize: typeof PGliteModule.protocol.serialize,
    private readonly unlock: () => void,
    readonly native: Driver['native'],
  ) {
    super();
    this.setMaxListeners(0);
    pglite.onNotification((channel, payload) => this.emit(channel as (typeof CHANNELS)[number], payload));
  }

  /** Notifications come with the result of their commit. */
  flush(): Promise<void> {
    return Promise.resolve();
  }

  async #send(...parts: Uint8Array[]): Promise<Result[]> {
    const { messages } = await this.pglite.execProtocol(Buffer.concat(parts), { throwOnError: false });
    const error = messages.find(({ name }) => name === 'error');
    if (error) throw error as unknown as Error;
    return toResults(messages);
  }

  acquire(): Promise<Wire> {
    if (this.#closed) return Promise.reject(new Unreachable('The database is closed'));
    const { serialize } = this;
    const statements = new Queue();
    let released = false;
    const send = (...parts: Uint8Array[]): Promise<Result[]> =>
      released
        ? Promise.reject(new Unreachable('The connection has ended'))
        : statements.add(() => this.#send(...parts));
    return new Promise((granted) => {
      void this.#turns.add(async () => {
        await new Promise<void>((done) =>
          granted({
            run: async (text, values) => {
              const parts = [
                serialize.parse({ text }),
                serialize.bind({ values: [...values] }),
                serialize.describe({ type: 'P' }),
              ];
              return (await send(...parts, serialize.execute(), serialize.sync()))[0]!;
            },
            script: (text) => send(serialize.query(text)),
            lost: new Promise(() => undefined),
            release() {
              released = true;
              void statements.add(done);
            },
          }),
        );
        // PGlite never waits for input or output, so a run of statements would starve the sockets.
        await new Promise(setImmediate);
      });
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#turns.add(() => this.pglite.close());
    this.unlock();
  }
}
