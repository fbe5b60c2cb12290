import type { IncomingHttpHeaders } from 'node:http';
import type { StandardSchemaV1 } from '@standard-schema/spec';
import type { FieldErrors } from '../src/protocol/wire.ts';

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

/** What a handler can do for a visitor or for a room. It all takes effect when the handler has succeeded. */
export interface Actions {
  /** Sends a DOM event to the page. */
  emit(this: void, name: string, detail?: unknown): void;
  /** Also receive the messages that are broadcast on `topic`. */
  subscribe(this: void, topic: string): void;
  unsubscribe(this: void, topic: string): void;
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
}

type Handler<Payload, HandlerContext> = (payload: Payload, context: HandlerContext) => unknown;
type Output<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Schema> : Unchecked;

export interface Channel<
  Shared = Unchecked,
  State = Unchecked,
  Locals = Unchecked,
  Schemas = Unchecked,
  View = unknown,
> {
  /** Runs at every join, also one that resumes. Only `true` and other truthy results let the visitor in. */
  authorize?(context: AuthorizeContext): unknown;
  /** The first state of a room: one for each topic, seen by all on it. */
  shared?(context: TopicContext): Awaitable<Shared>;
  /** The first state of a visitor. */
  state?(context: JoinContext<Unchecked>): Awaitable<State>;
  /** A visitor's data that never leaves the server, added to what `authorize` put in `locals`. */
  locals?(context: JoinContext<Unchecked>): Awaitable<Locals>;
  /** What a visitor sees, in place of `{ ...shared, ...state }`. It must not change its arguments. */
  view?(parts: NoInfer<{ shared: Shared; state: State; locals: Locals }>): View;
  /** What clients may call. */
  events?: {
    [Name in keyof Schemas]:
      | Handler<Unchecked, NoInfer<Context<Shared, State, Locals>>>
      | {
          schema: Schemas[Name];
          handle: Handler<Output<Schemas[Name]>, NoInfer<Context<Shared, State, Locals>>>;
        };
  };
  /** What broadcasts and timers call. Clients cannot. */
  messages?: Record<string, Handler<Unchecked, NoInfer<Context<Shared, State, Locals>>>>;
  join?(context: NoInfer<Context<Shared, State, Locals>>): unknown;
  leave?(context: NoInfer<Context<Shared, State, Locals>>): unknown;
  /** The room stops; `shared` is its last state. */
  close?(context: NoInfer<RoomContext<Shared>>): unknown;
}

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type AnyChannel = Channel<any, any, any, any, any>;

/** Channels by topic: exact (`lobby`), or ending in a wildcard (`todo:*`, `todo:*list`). */
export type Channels = Record<string, AnyChannel>;

/** Defines a channel. The handlers' types are inferred from `shared`, `state` and `locals`. */
export function channel<
  Shared extends object = Empty,
  State extends object = Empty,
  Locals extends object = Unchecked,
  Schemas = Empty,
  View extends object = never,
>(definition: Channel<Shared, State, Locals, Schemas, View>): Channel<Shared, State, Locals, Schemas, View> {
  return definition;
}
