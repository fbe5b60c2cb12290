/** What `serve --watch` tells its pages, whole, at each change. */
export interface WatchStatus {
  /** A digest of the pages and their scripts. */
  code: string;
  /** A digest of the style sheets. */
  styles: string;
  /** How often the channels have been loaded again. */
  loads: number;
  /** Why the channels' files do not load. */
  loadError?: string;
  /** The last error of the running channels. A page that sends any message has dismissed it. */
  runError?: string;
}

/** Below the socket's path: the socket that carries the status. With `.js`, the script that opens it. */
export const WATCH_PATH = '/watch';
