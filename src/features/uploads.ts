import type { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import { UPLOAD, type ErrorCode, type UploadRequest } from '../protocol/wire.ts';
import { dom } from '../template/dom.ts';
import type { Origin } from '../template/types.ts';
import { takeFiles, type Attachment } from '../protocol/take-files.ts';
import { put } from './uploads/put.ts';

const TRIES = 5;
const RETRY_MS = 1_000;
const STORED = 204;
/** A longer answer is a proxy's error page, and not our server's reason. */
const LONGEST_REASON = 200;

/** What a template sees under `$live.uploads[field]`. */
export interface Progress {
  loaded: number;
  total: number;
  /** From 0 to 1. */
  progress: number;
  cancel(): void;
}

/** What this file needs of the main one, whose copy of a class it must not repeat. */
export interface Uploader {
  liveState: LiveState;
  origin?: Origin;
  LiveError: typeof LiveError;
  sender: {
    uploads: Record<string, Progress>;
    unsent: number;
    isClosed: boolean;
    onAnswer(): void;
    onUnsent(error: LiveError): void;
  };
}

/** Reports an error, and returns it. */
function fail(uploader: Uploader, code: ErrorCode, message: string): LiveError {
  const error = new uploader.LiveError(code, message);
  uploader.sender.onUnsent(error);
  return error;
}

/** Resolves when the status is no longer one that waiting will change. */
function untilSettled(liveState: LiveState, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    function check(): void {
      if (signal.aborted || liveState.status === 'live' || liveState.status === 'error') resolve();
    }
    liveState.addEventListener('livestate-status', check, { signal });
    signal.addEventListener('abort', check);
    check();
  });
}

function addressOf({ origin, pathname }: URL, ticket: string): string {
  return `${origin.replace('ws', 'http')}${pathname.replace(/(\/websocket)?\/*$/, '')}/upload/${ticket}`;
}

/** Without `.reset`, an input still holds these, though they are no longer a draft. */
export const acceptedFiles = new WeakSet<Blob>();

/** One event's files on their way. */
class Upload {
  readonly #uploader: Uploader;
  readonly #files: Attachment[];
  /** The form, or the element whose handler sent the event. */
  readonly #source: Element | undefined;
  /** The files whose progress each key of `$live.uploads` shows. */
  readonly #shownAs = new Map<string, Attachment[]>();
  readonly #stop = new AbortController();
  #address: string | undefined;
  #isHandedIn = false;

  constructor(uploader: Uploader, files: Attachment[]) {
    const { origin } = uploader;
    const source = origin?.event.type === 'submit' ? (origin.event.target as Element) : origin?.element;
    this.#uploader = uploader;
    this.#files = files;
    this.#source = source instanceof Element ? dom(source) : undefined;
    for (const entry of files)
      this.#shownAs.set(entry.field, [...(this.#shownAs.get(entry.field) ?? []), entry]);
    // Forms in a list have the same fields, and tell their uploads apart by their own id.
    const id = this.#source?.getAttribute('id');
    if (id) this.#shownAs.set(id, files);
  }

  async run(event: string, rest: object): Promise<unknown> {
    const { liveState, sender, origin } = this.#uploader;
    this.#cancelWhenAbandoned();
    sender.unsent++;
    try {
      this.#showProgress();
      const ticket = await this.#askForTicket(event);
      this.#address = addressOf(liveState.endpoint, ticket);
      for (const [index, entry] of this.#files.entries())
        await this.#send(`${this.#address}/${index}`, entry);

      this.#isHandedIn = true;
      sender.unsent--;
      const reply = await liveState.pushEvent(event, { ...rest, [UPLOAD]: ticket });
      for (const { file } of this.#files) acceptedFiles.add(file);
      if (origin?.modifiers.includes('reset')) this.#clearInputs();
      return reply;
    } catch (error) {
      this.#withdraw();
      throw error;
    } finally {
      this.#cancel();
      if (!this.#isHandedIn) sender.unsent--;
      const others = Object.entries(sender.uploads).filter(([key]) => !this.#shownAs.has(key));
      sender.uploads = Object.fromEntries(others);
      sender.onAnswer();
    }
  }

  readonly #cancel = (): void => this.#stop.abort();

  #cancelWhenAbandoned(): void {
    const { liveState } = this.#uploader;
    const { signal } = this.#stop;
    const onPageHide = (): void => {
      if (this.#isHandedIn) return;
      this.#withdraw();
      this.#cancel();
    };
    const onStatus = (): void => {
      if (!liveState.membership) this.#cancel();
    };
    this.#source?.addEventListener('reset', this.#cancel, { signal });
    addEventListener('pagehide', onPageHide, { signal });
    liveState.addEventListener('livestate-status', onStatus, { signal });
    liveState.addEventListener('livestate-reset', this.#cancel, { signal });
  }

  #checkGoing(): void {
    if (this.#stop.signal.aborted || this.#uploader.sender.isClosed)
      throw fail(this.#uploader, 'cancelled', 'The upload was cancelled.');
  }

  async #waitForConnection(): Promise<void> {
    this.#checkGoing();
    await untilSettled(this.#uploader.liveState, this.#stop.signal);
    this.#checkGoing();
  }

  async #askForTicket(event: string): Promise<string> {
    const { liveState } = this.#uploader;
    await this.#waitForConnection();
    if (liveState.status === 'live' && !liveState.membership!.agreement) {
      const reason = `This server cannot take the file in "${this.#files[0]!.field}". Upload it with fetch.`;
      throw fail(this.#uploader, 'bad-payload', `"${event}" was not sent. ${reason}`);
    }
    const files = this.#files.map(({ field, inList, file: { name, type, size } }) => ({
      field,
      inList,
      name,
      type,
      size,
    }));
    return liveState.pushEvent<string>(UPLOAD, { event, files } satisfies UploadRequest);
  }

  async #send(url: string, entry: Attachment): Promise<void> {
    const { liveState } = this.#uploader;
    const onProgress = (loaded: number): void => {
      entry.loaded = loaded;
      this.#showProgress();
    };
    for (let tries = 1; ; tries++) {
      await this.#waitForConnection();
      const { status, responseText } = await put(url, entry.file, liveState, this.#stop.signal, onProgress);
      this.#checkGoing();
      if (status === STORED) return;
      if (status || tries === TRIES) {
        const isOurs = status && responseText.length < LONGEST_REASON;
        const reason = isOurs ? responseText : `Try again (status ${status}).`;
        throw fail(this.#uploader, 'connection', `"${entry.file.name}" was not uploaded. ${reason}`);
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS * tries));
    }
  }

  #showProgress(): void {
    const { sender } = this.#uploader;
    for (const [key, files] of this.#shownAs) {
      const loaded = files.reduce((sum, entry) => sum + entry.loaded, 0);
      const total = files.reduce((sum, { file }) => sum + file.size, 0);
      const progress = total ? loaded / total : 1;
      sender.uploads = { ...sender.uploads, [key]: { loaded, total, progress, cancel: this.#cancel } };
    }
    sender.onAnswer();
  }

  /** An input in which another file has been chosen meanwhile keeps it. */
  #clearInputs(): void {
    for (const input of this.#source?.querySelectorAll<HTMLInputElement>('input[type=file]') ?? []) {
      if (this.#files.some(({ file }) => file === input.files?.[0])) input.value = '';
    }
  }

  /** Lets the server delete what it has. If this fails, it does so later. */
  #withdraw(): void {
    if (this.#address) fetch(this.#address, { method: 'DELETE', keepalive: true }).catch(() => undefined);
  }
}

/** Sends a payload's files over HTTP, beside the socket, and then the event with their ticket. */
export default function upload(event: string, payload: object, uploader: Uploader): Promise<unknown> {
  let parts: ReturnType<typeof takeFiles>;
  try {
    parts = takeFiles(payload);
  } catch (cause) {
    throw fail(uploader, 'bad-payload', `"${event}" was not sent. ${(cause as Error).message}`);
  }
  const { files, rest } = parts;
  // An empty FileList is all that brought the payload here.
  if (!files.length) return uploader.liveState.pushEvent(event, rest);
  return new Upload(uploader, files).run(event, rest);
}
