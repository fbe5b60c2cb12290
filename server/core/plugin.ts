import type { IncomingHttpHeaders, IncomingMessage, ServerResponse } from 'node:http';
import type { Json, JsonObject } from '../../src/protocol/json.ts';
import type { Failure } from '../../src/protocol/wire.ts';
import type { AnyChannel, Context, Unchecked } from '../channel.ts';
import type { Log } from '../common/log.ts';
import type { Limits } from '../common/settings.ts';
import type { Transport } from './link.ts';
import type { WriteWindow } from './write-window.ts';

/** The one way in which a feature joins the core. Every member is optional. */
export interface Plugin {
  /** The functions that it lets a channel have, and the options that it lets an event have beside `handle`. */
  readonly channelHooks?: readonly string[];
  readonly eventOptions?: readonly string[];
  /** Called once for each channel. Throws if the channel uses the feature wrongly. */
  extendChannel?(channel: AnyChannel, pattern: string): ChannelExtension | undefined;
  /** Answers a request for a path below the socket's, such as `/health`. Returns whether it did. */
  serve?(path: string, request: IncomingMessage, response: ServerResponse): boolean;
  readonly observer?: Observer;
  close?(): Promise<void>;
}

/** What a plugin adds to one channel. */
export interface ChannelExtension {
  /** Events of its own. Their names start with `$`. */
  readonly events?: Record<string, (call: Call) => unknown>;
  /** Keys of `state` that are sent even if the channel has a `view`. */
  readonly stateKeys?: readonly string[];
  /** More members for a handler's context. */
  context?(call: Call): object;
  /** Wraps each handler and hook, outside the user's middleware. A visitor's `join` always passes through it. */
  around?(call: Call, run: () => unknown): unknown;
  viewPart?(viewer: Viewer): ViewPart;
}

export type AnyContext = Context<Unchecked, Unchecked, Unchecked>;

/** One run of a handler or a hook. */
export interface Call {
  readonly kind: 'event' | 'message' | 'update' | 'hook';
  readonly name: string;
  payload: unknown;
  readonly context: AnyContext;
}

/** `shared` or `state` between turns: as handlers get it, and, unless the channel has a `view`, as it is sent. */
export interface Snapshot {
  readonly value: Unchecked;
  readonly json?: JsonObject;
}

/** All that a visitor's view depends on. A member keeps its identity until it changes. */
export interface ViewData {
  readonly channel: AnyChannel;
  readonly shared: Snapshot;
  readonly state: Snapshot;
  readonly locals: Unchecked;
  readonly params: Unchecked;
}

/** Values from outside the channel that one visitor sees beside `shared` and `state`. */
export interface ViewPart {
  /** Works out what it should show. If this throws, the handler that led here fails. */
  prepare(data: ViewData): void;
  /** Starts showing what was prepared. The result is the same object until it changes, and nothing while it loads. */
  read(): JsonObject | undefined;
  /** What `read` would give, if that is known without starting anything. */
  preview(): JsonObject | undefined;
  /** The values as arguments of the channel's `view`. */
  toViewArguments(values: JsonObject): object;
  /** For values that can lag behind a handler's writes: resolves when they show those. */
  catchUp?(writes: WriteWindow): Promise<unknown>;
  /** The visitor is offline or gone. Stops until the next `read`. */
  pause(): void;
}

/** A visitor, as a `ViewPart` sees them. */
export interface Viewer {
  readonly topic: string;
  readonly match: Record<string, string>;
  /** See `Transport`. */
  isTransient(): boolean;
  markStale(this: void): void;
  /** Says why part of the state is missing or may be old, or that it no longer is. */
  announce(trouble: Failure | undefined): void;
}

export interface Message {
  readonly name: string;
  readonly payload: Json;
  /** Set if other servers get the message too, and the same on all of them. */
  id?: string;
}

/** Hears what the core does. */
export interface Observer {
  onFrame?(direction: 'in' | 'out', text: string): void;
  onHandled?(ms: number): void;
  onAnswer?(outcome: string): void;
  onRefusal?(what: 'connection' | 'join', reason: string): void;
  /** If this throws, the handler that wants to broadcast fails. */
  checkBroadcast?(): void;
  onBroadcast?(topic: string, message: Message): void;
  onDisconnect?(identityHash: string): void;
}

/** The server, as plugins and transports see it. */
export interface Host {
  readonly limits: Limits;
  readonly log: Log;
  readonly version: string | undefined;
  readonly stopping: boolean;
  counts(): Record<'connections' | 'visitors' | 'waiting' | 'rooms', number>;
  /** `offer`: which of our additions to the wire the client asks for. See `OFFER`. */
  connect(transport: Transport, headers: IncomingHttpHeaders, offer: number): Endpoint;
  /** For what another server has sent. Observers do not hear of these two. */
  receiveBroadcast(topic: string, message: Message): void;
  receiveDisconnect(identityHash: string): void;
}

/** The core's end of a connection. */
export interface Endpoint {
  receive(text: string): void;
  /** The transport calls this when it has ended. */
  closed(): void;
}
