/** Every name and shape on the wire. docs/protocol.md describes them. */

export const HEARTBEAT_TOPIC = 'phoenix';
export const HEARTBEAT = 'heartbeat';
export const JOIN = 'phx_join';
export const LEAVE = 'phx_leave';
export const REPLY = 'phx_reply';
export const CLOSE = 'phx_close';
export const REJOIN = 'phx_error';

export const STATE = 'state:change';
export const PATCH = 'state:patch';
export const ERROR = 'error';
/** A `Failure` that lasts, such as a live query's, or `{}` when it is over. Only after an agreement. */
export const TROUBLE = 'lvs_trouble';
export const REFRESH = 'lvs_refresh';
export const EVENT_PREFIX = 'lvs_evt:';
export const UNMATCHED_TOPIC = 'unmatched topic';
export const UNAUTHORIZED = 'unauthorized';

/** A socket with this query parameter asks, for each of its joins, for event ids, answers and resume. */
export const OFFER = 'live_template';
/** The values of `OFFER`. Each includes those before it. */
export const NO_OFFER = 0;
export const OFFER_RESUME = 1;
/** Also appends to texts, and a resume that sends only what the client lacks. */
export const OFFER_DELTAS = 2;
/** The join parameter that carries a `JoinExtras`. Channels never see it. */
export const EXTRAS = '$live';

export interface JoinExtras {
  resume?: string;
  /** The `identity` of the agreement that is being resumed. */
  identity?: string;
  /** The revision of the state that the client holds. */
  revision?: number;
}

/** The join reply of a server that takes up the offer. */
export interface Agreement {
  /** The token to resume with. */
  session: string;
  /** The server knows which of the client's events it has run, so unanswered ones may be sent again. */
  resumed: boolean;
  frameBytes: number;
  /** A hash of the visitor's identity, the same on every server. Absent if the channel names none. */
  identity?: string;
  /** `authorize` tells visitors apart, but the channel has no `identity`. Only with `OFFER_DELTAS`. */
  isUnnamed?: boolean;
  /** The server takes up `OFFER_DELTAS`. Each `STATE` or `PATCH` that follows counts this up by one. */
  revision?: number;
  /** The server's `version` option, which names a deployment. Only with `OFFER_DELTAS`. */
  version?: string;
}

/** The payload of `REJOIN`: events after this id were not run. */
export interface Farewell {
  received?: number;
  /** `disconnect` has ended the visitor. The page drops all that was theirs, and the socket closes next. */
  disconnected?: boolean;
}

/** An event's `ref` holds its id, and the oldest id whose answer the client still waits for. */
export const eventRef = (id: number, oldest: number): string => `e${id}.${oldest}`;
export const answerRef = (id: number): string => `e${id}`;

export function parseEventRef(ref: string | null | undefined): [id: number, oldest: number] | undefined {
  const match = /^e(\d{1,15})(?:\.(\d{1,15}))?$/.exec(ref ?? '');
  return match ? [Number(match[1]), Number(match[2] ?? 0)] : undefined;
}

export type FieldErrors = Record<string, string>;

/** docs/errors.md explains each code. */
export type ErrorCode =
  | 'rejected'
  | 'failed'
  | 'unknown-event'
  | 'timeout'
  | 'busy'
  | 'unavailable'
  | 'bad-payload'
  | 'cancelled'
  | 'outbox-full'
  | 'outcome-unknown'
  | 'disconnected'
  | 'refused'
  | 'unknown-topic'
  | 'connection'
  | 'config'
  | 'template';

export interface Failure {
  code: ErrorCode;
  message: string;
  errors?: FieldErrors;
}

export type Answer = { status: 'ok'; response: { reply?: unknown } } | { status: 'error'; response: Failure };

/** The join parameter that tells a channel where an element with `navigate` is, and the event that moves it. */
export const URL_PARAM = '$url';
export const NAVIGATE = '$navigate';

/** What a channel with a `navigate` hook keeps under `$page`. */
export interface Page {
  /** The path and the query. */
  url: string;
  path: string;
  title?: string;
  notFound?: boolean;
  /** The server's last move. A new `id` tells it from the one before. `away` is a URL on another site. */
  move?: { id: string; replace: boolean; hash: string; away?: string };
}

/** The event that asks for a ticket to upload with, and the key under which a payload hands it in. */
export const UPLOAD = '$upload';

export interface UploadRequest {
  event: string;
  files: { field: string; inList: boolean; name: string; type: string; size: number }[];
}
