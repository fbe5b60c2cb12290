import type { LiveError } from '../client/live-error.ts';
import type { LiveState } from '../client/live-state.ts';
import { UPLOAD, type ErrorCode, type UploadRequest } from '../protocol/wire.ts';
import { dom } from '../template/dom.ts';
import type { Origin } from '../template/types.ts';

const TRIES = 5;
const RETRY_MS = 1_000;
const STALL_MS = 30_000;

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

/** Resolves when the status is no longer one that waiting will change. */
function untilSettled(liveState: LiveState, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const check = (): unknown => (signal.aborted || /live|error/.test(liveState.status)) && resolve();
    liveState.addEventListener('livestate-status', check, { signal });
    signal.addEventListener('abort', check);
    check();
  });
}

/** Resolves with status 0 if the request did not get through. `fetch` cannot tell an upload's progress. */
function put(
  url: string,
  file: File,
  liveState: LiveState,
  signal: AbortSignal,
  onProgress: (loaded: number) => void,
): Promise<XMLHttpRequest> {
  const request = new XMLHttpRequest();
  const abort = (): void => request.abort();
  let stall = setTimeout(abort, STALL_MS);
  let movedAt = Date.now();
  return new Promise((resolve) => {
    request.open('PUT', url);
    request.upload.onprogress = ({ loaded }) => {
      clearTimeout(stall);
      [stall, movedAt] = [setTimeout(abort, STALL_MS), Date.now()];
      onProgress(loaded);
    };
    request.onloadend = () => (clearTimeout(stall), resolve(request));
    signal.addEventListener('abort', abort);
    // A loss that silenced the socket has silenced this too, unless it is still moving.
    const onStatus = (): unknown => liveState.status !== 'live' && Date.now() > movedAt + RETRY_MS && abort();
    liveState.addEventListener('livestate-status', onStatus, { signal });
    request.send(file.slice());
  });
}

/** Sends a payload's files over HTTP, beside the socket, and then the event with their ticket. */
export default async function upload(event: string, payload: object, uploader: Uploader): Promise<unknown> {
  const { liveState, origin, sender } = uploader;
  function fail(code: ErrorCode, message: string): LiveError {
    const error = new uploader.LiveError(code, message);
    sender.onUnsent(error);
    return error;
  }
  function showProgress(key: string, progress?: Progress): void {
    sender.uploads = { ...sender.uploads, [key]: progress! };
    if (!progress) delete sender.uploads[key];
    sender.onAnswer();
  }
  const files = Object.entries(payload).flatMap(([field, value]) =>
    [value]
      .flat()
      .flatMap((file) =>
        file instanceof File ? { field, inList: Array.isArray(value), file, loaded: 0 } : [],
      ),
  );
  const fields = new Set(files.map(({ field }) => field));
  const form = dom((origin?.event.target ?? document.body) as Element);
  const inputs = [...form.querySelectorAll<HTMLInputElement>('input[type=file]')];
  const stop = new AbortController();
  const { signal } = stop;
  let address: string | undefined;
  let isHandedIn = false;

  const cancel = (): void => stop.abort();
  // Forms in a list have the same fields, and tell their uploads apart by their own id.
  const formId = form.getAttribute('id');
  const keys = [...fields, ...(formId ? [formId] : [])];
  function show(): void {
    for (const key of keys) {
      const own = files.filter(({ field }) => key === field || key === formId);
      const loaded = own.reduce((sum, entry) => sum + entry.loaded, 0);
      const total = own.reduce((sum, { file }) => sum + file.size, 0);
      showProgress(key, { loaded, total, progress: total ? loaded / total : 1, cancel });
    }
  }
  function checkGoing(): void {
    if (signal.aborted || sender.isClosed) throw fail('cancelled', 'The upload was cancelled.');
  }
  const withdraw = (): unknown =>
    address && fetch(address, { method: 'DELETE', keepalive: true }).catch(() => undefined);

  form.addEventListener('reset', cancel, { signal });
  addEventListener('pagehide', () => isHandedIn || (withdraw(), cancel()), { signal });
  liveState.addEventListener('livestate-status', () => liveState.membership || cancel(), { signal });
  liveState.addEventListener('livestate-reset', cancel, { signal });
  try {
    sender.unsent++;
    show();
    await untilSettled(liveState, signal);
    checkGoing();
    if (liveState.status === 'live' && !liveState.membership!.agreement) {
      throw fail(
        'bad-payload',
        `"${event}" was not sent. This server cannot take the file in "${files[0]!.field}". Upload it with fetch.`,
      );
    }
    const request: UploadRequest = {
      event,
      files: files.map(({ field, inList, file: { name, type, size } }) => ({
        field,
        inList,
        name,
        type,
        size,
      })),
    };
    const { endpoint } = liveState;
    const ticket = await liveState.pushEvent<string>(UPLOAD, request);
    address = `${endpoint.origin.replace('ws', 'http')}${endpoint.pathname.replace(/(\/websocket)?\/*$/, '')}/upload/${ticket}`;

    for (const [index, entry] of files.entries()) {
      for (let tries = 1; ; tries++) {
        await untilSettled(liveState, signal);
        checkGoing();
        const { status, responseText } = await put(
          `${address}/${index}`,
          entry.file,
          liveState,
          signal,
          (loaded) => ((entry.loaded = loaded), show()),
        );
        checkGoing();
        if (status === 204) break;
        if (status || tries === TRIES) {
          const isOurs = status && responseText.length < 200;
          throw fail(
            'connection',
            `"${entry.file.name}" was not uploaded. ${isOurs ? responseText : `Try again (status ${status}).`}`,
          );
        }
        await new Promise((resolve) => setTimeout(resolve, RETRY_MS * tries));
      }
    }

    isHandedIn = true;
    sender.unsent--;
    const rest = Object.entries(payload).filter(([field]) => !fields.has(field));
    const reply = await liveState.pushEvent(event, { ...Object.fromEntries(rest), [UPLOAD]: ticket });
    for (const input of origin?.modifiers.includes('reset') ? inputs : []) {
      if (files.some(({ file }) => file === input.files?.[0])) input.value = '';
    }
    return reply;
  } catch (error) {
    withdraw();
    throw error;
  } finally {
    cancel();
    if (!isHandedIn) sender.unsent--;
    for (const key of keys) showProgress(key);
  }
}
