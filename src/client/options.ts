import { isRecord } from '../protocol/json.ts';
import type { Agreement } from '../protocol/wire.ts';
import { LiveError } from './live-error.ts';

export type Params = Record<string, unknown>;

export interface LiveStateOptions {
  /** The socket's URL: ws, wss, http, https, or relative to the page. */
  url: string;
  topic: string;
  /** Sent with each join. A function is asked again every time, and may be async. */
  params?: Params | (() => Params | Promise<Params>);
  /** Falls back to long polling where WebSockets are blocked. */
  longpoll?: boolean;
  /** @internal Each join says where the page is. */
  navigates?: boolean;
  /** @internal The visitor of an earlier page, whom the first join asks for. */
  resume?: Agreement;
  /** @internal The visitor outlasts the page. The first join waits for this, and `signal` aborts when they leave. */
  persist?(liveState: never, options: LiveStateOptions, signal: AbortSignal): Promise<unknown>;
}

export function checkParams(params: unknown): Params {
  if (isRecord(params)) return params;
  throw new LiveError('config', `params must be a JSON object, as in params='{"id": 1}'.`);
}

/** Throws if the options cannot work, and returns the socket's URL. */
export function checkOptions({ url, topic, params = {} }: Partial<LiveStateOptions>): URL {
  let resolved: URL | undefined;
  try {
    if (url) resolved = new URL(new URL(url, globalThis.document?.baseURI).href.replace(/^http/, 'ws'));
  } catch {
    // Reported below.
  }
  if (!resolved || !/^wss?:/.test(resolved.protocol)) {
    throw new LiveError('config', 'Set url to the socket, as in url="ws://localhost:4000/live_state".');
  }
  if (!topic) throw new LiveError('config', 'Set topic, as in topic="todo:all".');
  if (typeof params !== 'function') checkParams(params);
  return resolved;
}
