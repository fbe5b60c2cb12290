import type { Context, ContextConsumer } from '@lit/context';
import type { ReactiveControllerHost } from '@lit/reactive-element';
import { LiveError, missingFile } from '../client/live-error.ts';
import { LiveState } from '../client/live-state.ts';
import { refusal } from '../client/membership.ts';
import type * as Interop from '../features/interop.ts';
import { loadFeature } from '../features/load.ts';

const ASK_AGAIN_MS = 200;

let interop: ReturnType<typeof Interop.default> | undefined;

/** Runs `work` with the file for phx-live-state: at once if that is here. */
export function withInterop(work: (loaded: NonNullable<typeof interop>) => void): void {
  if (interop) return work(interop);
  void loadFeature('interop', () => import('../features/interop.ts'), {
    signal: new AbortController().signal,
    onError: (cause) => console.error(`live-template: ${missingFile(cause).message}`),
    onLoad: (feature) => work((interop ??= feature.default({ LiveState, LiveError, refusal }))),
  });
}

/** Ours may come from another copy of the class, so it is known by its shape. */
export const isForeign = (liveState: object | undefined): boolean =>
  !!liveState && !('observers' in liveState);

/** phx-live-state's providers do not announce themselves, so a consumer asks until it has one of ours. */
export function keepAsking(
  consumer: ContextConsumer<Context<string, LiveState | undefined>, ReactiveControllerHost & HTMLElement>,
): () => void {
  const timer = setInterval(() => {
    const value = consumer.value as { connected?: boolean } | undefined;
    if (value && !isForeign(value)) clearInterval(timer);
    else if (!value?.connected) consumer.hostConnected();
  }, ASK_AGAIN_MS);
  return () => clearInterval(timer);
}
