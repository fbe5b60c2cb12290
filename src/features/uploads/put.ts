import type { LiveState } from '../../client/live-state.ts';

const STALL_MS = 30_000;
/** A request that has moved this recently is still getting through. */
const MOVING_MS = 1_000;

/** Resolves with status 0 if the request did not get through. `fetch` cannot tell an upload's progress. */
export function put(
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

  // A loss that silenced the socket has silenced this too, unless it is still moving.
  function onStatus(): void {
    if (liveState.status !== 'live' && Date.now() > movedAt + MOVING_MS) abort();
  }

  return new Promise((resolve) => {
    request.open('PUT', url);
    request.upload.onprogress = ({ loaded }) => {
      clearTimeout(stall);
      stall = setTimeout(abort, STALL_MS);
      movedAt = Date.now();
      onProgress(loaded);
    };
    request.onloadend = () => {
      clearTimeout(stall);
      resolve(request);
    };
    signal.addEventListener('abort', abort);
    liveState.addEventListener('livestate-status', onStatus, { signal });
    request.send(file.slice());
  });
}
