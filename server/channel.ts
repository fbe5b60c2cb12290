import type { IncomingHttpHeaders } from 'node:http';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { FieldErrors } from '../src/protocol/wire.ts';
import type { Subscriber } from './core/bus.ts';
import type { RoomStore } from './core/parts.ts';
import type { Source } from './layers/source.ts';

/** Data that nothing has checked. Give an event a `schema` to get a checked, typed payload. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Unchecked = Record<string, any>;
type Empty = Record<never, never>;
type Awaitable<T> = T | Promise<T>;

export interface TopicContext {
  topic: string;
  /** For the pattern `todo:*list`, `match.list` is the rest of the topic. */
  match: Record<string, string>;
  /** Stops here, changes nothing, and tells the visitor why. */
  reject(this: void, message: string, errors?: FieldErrors): never;
}

export interface JoinContext<Locals> extends TopicContext {
  params: Unchecked;
  locals: Locals;
}

export interface AuthorizeContext extends JoinContext<Unchecked> {
  /** The headers of the request that opened the connection. */
  headers: IncomingHttpHeaders;
}

/** Messages from outside the channels, such as `db.changes(…)`. */
export interface Feed {
  /** Equal feeds have equal keys. */
  readonly key: string;
  /** @internal Returns the function that ends the subscription. */
  subscribe(subscriber: Subscriber): () => void;
}

/** What a handler can do for a visitor or for a room. It all takes effect when the handler has succeeded. */
export interface Actions {
  /** Sends a DOM event to the page. */
  emit(this: void, name: string, detail?: unknown): void;
  /** Also receive the messages that are broadcast on `topic`. */
  subscribe(this: void, topic: string | Feed): void;
  unsubscribe(this: void, topic: string | Feed): void;
  /** Runs `messages[message]` once. It replaces any timer for the same message. */
  after(this: void, ms: number, message: string, payload?: unknown): void;
  /** Runs `messages[message]` again and again. It leaves an equal timer running, and replaces any other. */
  every(this: void, ms: number, message: string, payload?: unknown): void;
  cancel(this: void, message: string): void;
}

export interface RoomContext<Shared> extends TopicContext, Actions {
  shared: Shared;
  /** The same actions, for the whole room. */
  room: Actions;
  /** Runs `messages[message]` wherever `topic` is joined or subscribed to. */
  broadcast(this: void, topic: string, message: string, payload?: unknown): void;
}

export interface Context<Shared, State, Locals> extends RoomContext<Shared>, JoinContext<Locals> {
  state: State;
  /** Sets the value that the client's `pushEvent` resolves with. */
  reply(this: void, value: unknown): void;
  /** Moves the visitor to another path. Like the next two, it needs a channel with a `navigate` hook. */
  navigate(this: void, url: string, options?: { replace?: boolean }): void;
  setTitle(this: void, title: string): void;
  /** Gives a prerendered page the status 404. */
  notFound(this: void): void;
}

/** Where a visitor is. `segments` and `query` are decoded. */
export interface Place {
  path: string;
  segments: string[];
  query: Record<string, string>;
}

/** What files an event takes. */
export interface UploadLimits {
  /** For each file. */
  maxBytes: number;
  /** As in an input's `accept`: `image/png`, `image/*`, or `*\/*` for any. */
  types: string[];
  /** The default is 1. */
  maxFiles?: number;
}

/** What `queries` and `presence` go by. They must not change it. */
export interface ReadContext<Shared, State, Locals> extends JoinContext<Locals> {
  shared: Shared;
  state: State;
}

type Results<Queries> = {
  [Name in keyof Queries]: Queries[Name] extends Source<infer Value> ? Value : unknown;
};
type Listed<Fields> = ({ id: string | number } & ([Fields] extends [never] ? unknown : Fields))[];

type Handler<Payload, HandlerContext> = (payload: Payload, context: HandlerContext) => unknown;
type Output<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Schema> : Unchecked;
type Input<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferInput<Schema> : Unchecked;

type Seen<Shared, State, Queries, Fields> = Omit<Shared, keyof State> &
  State &
  Partial<Results<Queries>> &
  ([Fields] extends [never] ? unknown : { presence: Listed<Fields> });

/** A value after JSON has carried it. */
type Sent<T> = 0 extends 1 & T
  ? T
  : T extends { toJSON(): infer Json }
    ? Json
    : T extends object
      ? { [Key in keyof T]: Sent<T[Key]> }
      : T;

export interface Channel<
  Shared = Unchecked,
  State = Unchecked,
  Locals = Unchecked,
  Schemas = Unchecked,
  View = unknown,
  Queries = Unchecked,
  Fields = Unchecked,
> {
  /** Runs at every join, also one that resumes. Only `true` and other truthy results let the visitor in. */
  authorize?(context: AuthorizeContext): unknown;
  /** The first state of a room: one for each topic, seen by all on it. */
  shared?(context: TopicContext): Awaitable<Shared>;
  /** The first state of a visitor. */
  state?(context: JoinContext<Unchecked>): Awaitable<State>;
  /** A visitor's data that never leaves the server, added to what `authorize` put in `locals`. */
  locals?(context: JoinContext<Unchecked>): Awaitable<Locals>;
  /** Live queries by the key that shows their result. Asked again when what it read has changed. */
  queries?(context: NoInfer<ReadContext<Shared, State, Locals>>): Queries;
  /** What the others on the topic see of this visitor, under `presence`. Nothing keeps them off the list. */
  presence?(context: NoInfer<ReadContext<Shared, State, Locals>>): Fields | undefined | null | false;
  /** Keeps `shared` in this database. */
  persist?: RoomStore;
  /** What a visitor sees, in place of `{ ...shared, ...state }`. It must not change its arguments. */
  view?(
    parts: NoInfer<{
      shared: Shared;
      state: State;
      locals: Locals;
      queries: Partial<Results<Queries>>;
      presence: Listed<Fields>;
    }>,
  ): View;
  /** What clients may call. */
  events?: {
    [Name in keyof Schemas]:
      | Handler<Unchecked, NoInfer<Context<Shared, State, Locals>>>
      | {
          schema?: Schemas[Name];
          uploads?: UploadLimits;
          handle: Handler<Output<Schemas[Name]>, NoInfer<Context<Shared, State, Locals>>>;
        };
  };
  /** What broadcasts and timers call. Clients cannot. */
  messages?: Record<string, Handler<Unchecked, NoInfer<Context<Shared, State, Locals>>>>;
  join?(context: NoInfer<Context<Shared, State, Locals>>): unknown;
  /** Runs after `join`, and whenever an element with `navigate` goes to another URL. */
  navigate?(place: Place, context: NoInfer<Context<Shared, State, Locals>>): unknown;
  leave?(context: NoInfer<Context<Shared, State, Locals>>): unknown;
  /** The room stops; `shared` is its last state. */
  close?(context: NoInfer<RoomContext<Shared>>): unknown;
  /** Never set. It tells the bindings and the test client what a visitor sees and may send. */
  readonly '~types'?: NoInfer<{
    state: Sent<[View] extends [never] ? Seen<Shared, State, Queries, Fields> : View>;
    events: { [Name in keyof Schemas]: Input<Schemas[Name]> };
  }>;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyChannel = Channel<any, any, any, any, any, any, any>;

/** Channels by topic: exact (`lobby`), or ending in a wildcard (`todo:*`, `todo:*list`). */
export type Channels = Record<string, AnyChannel>;

/** Defines a channel. The handlers' types are inferred from `shared`, `state` and `locals`. */
export function channel<
  Shared extends object = Empty,
  State extends object = Empty,
  Locals extends object = Unchecked,
  Schemas = Empty,
  View extends object = never,
  Queries extends Record<string, Source | undefined | null | false> = Empty,
  Fields extends object = never,
>(
  definition: Channel<Shared, State, Locals, Schemas, View, Queries, Fields>,
): Channel<Shared, State, Locals, Schemas, View, Queries, Fields> {
  return definition;
}
