import type { IncomingHttpHeaders } from 'node:http';
import type { StandardSchemaV1 } from '@standard-schema/spec';

/** Data that nothing has checked. Give an event a `schema` to get a checked, typed payload. */
// eslint-disable-next-line @typescript-eslint/no-explicit-any
export type Unchecked = Record<string, any>;
type Empty = Record<never, never>;
export type Awaitable<T> = T | Promise<T>;

/** What is wrong with a form, by the name of the field. */
export type FieldErrors = Record<string, string>;

/** Who a visitor is, such as a user's id. */
export type Identity = string | number;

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

export interface RequestContext<Locals> extends JoinContext<Locals> {
  /** The headers of the request that opened the connection. */
  headers: IncomingHttpHeaders;
  /** The cookies of that request, decoded. */
  cookies: Record<string, string | undefined>;
}

/** Annotate `authorize`'s argument as `AuthorizeContext<{ user: User }>`, and `locals` has that type in the channel. */
export interface AuthorizeContext<Granted = Unchecked> extends RequestContext<unknown> {
  /** It starts empty, and may take the result of a look-up that found nothing. */
  locals: string extends keyof Granted
    ? Unchecked
    : NoInfer<{ [Key in keyof Granted]?: Granted[Key] | null }>;
}

/** What `authorize` puts in `locals`, with what the `locals` hook adds. One that has no type is left out. */
type AllLocals<Granted, Added> = string extends keyof Granted
  ? Added
  : string extends keyof Added
    ? Granted
    : Granted & Added;

/** A value that keeps itself current, such as `db.live(…)`. */
export interface Source<Value = unknown> {
  /** Equal sources have equal keys. */
  readonly key: string;
  /** Only its type counts. */
  readonly result?: Value;
}

/** What `persist` takes: the result of `connect(…)`. The server checks that when it starts. */
export type RoomDatabase = object;

/** Changes a stored `shared` in place, or returns a new one. It gets an earlier shape, which has no type any more. */
export type Migration = (shared: Unchecked, context: Pick<TopicContext, 'topic' | 'match'>) => unknown;

/** Messages from outside the channels, such as `db.changes(…)`. */
export interface Feed {
  /** Equal feeds have equal keys. */
  readonly key: string;
}

/** No text has this type. It names the choices in the compiler's error. */
interface OneOfTheMessages<Names> {
  choices: Names;
}

/**
 * `string` if the name is only known at run time, and `never` if it is written out.
 * It ends in a look-up because a bare conditional type would refuse a name whose type is a type parameter.
 */
type IfComputed<Name extends string> = { computed: string }[Name extends unknown
  ? Empty extends Record<Name, true>
    ? 'computed'
    : never
  : never];

/** A name that is written out must be one of `Names`. Any other is checked when the timer starts. */
type MessageName<Name extends string, Names> = Name & (Names | IfComputed<Name> | OneOfTheMessages<Names>);

/** What a handler can do for a visitor or for a room. It all takes effect when the handler has succeeded. */
export interface Actions<Names = string> {
  /** Sends a DOM event to the page. */
  emit(this: void, name: string, detail?: unknown): void;
  /** Also receive the messages that are broadcast on `topic`. */
  subscribe(this: void, topic: string | Feed): void;
  unsubscribe(this: void, topic: string | Feed): void;
  /** Runs `messages[message]` once. It replaces any timer for the same message. */
  after<Name extends string>(
    this: void,
    ms: number,
    message: MessageName<Name, Names>,
    payload?: unknown,
  ): void;
  /** Runs `messages[message]` again and again. It leaves an equal timer running, and replaces any other. */
  every<Name extends string>(
    this: void,
    ms: number,
    message: MessageName<Name, Names>,
    payload?: unknown,
  ): void;
  /** Ends the timer and the task of this name. */
  cancel(this: void, name: string): void;
}

/** What a task is given. */
export interface Task<UpdateContext> {
  /** Aborted when the task is cancelled or replaced, or its visitor or room ends. */
  signal: AbortSignal;
  /** Runs `change` like a handler, and resolves when it has counted. Rejects once the task is cancelled. */
  update(this: void, change: (context: UpdateContext) => unknown): Promise<void>;
  /** Ends the task, and shows the message as `$live.error`. */
  reject(this: void, message: string): never;
}

export interface RoomContext<Shared, Names = string> extends TopicContext, Actions<Names> {
  shared: Shared;
  /** Starts long work once the handler has succeeded. It replaces any task of the same name. */
  task(this: void, name: string, work: (task: Task<RoomContext<Shared, Names>>) => unknown): void;
  /** The same actions, for the whole room. */
  room: Actions<Names> & Pick<RoomContext<Shared, Names>, 'task'>;
  /** Runs `messages[message]` wherever `topic` is joined or subscribed to. */
  broadcast(this: void, topic: string, message: string, payload?: unknown): void;
  /** Ends the visitors who have this identity, on every server. Their pages join again. */
  disconnect(this: void, identity: Identity): void;
}

export interface Context<Shared, State, Locals, Names = string>
  extends RoomContext<Shared, Names>, JoinContext<Locals> {
  state: State;
  task(this: void, name: string, work: (task: Task<Context<Shared, State, Locals, Names>>) => unknown): void;
  /** Ends the visitors who have this identity, on every server, or without one this visitor. Their pages join again. */
  disconnect(this: void, identity?: Identity): void;
  /** Sets the value that the client's `pushEvent` resolves with. */
  reply(this: void, value: unknown): void;
  /** Moves the visitor to another path. Like the next two, it needs a channel with a `navigate` hook. */
  navigate(this: void, url: string, options?: { replace?: boolean }): void;
  setTitle(this: void, title: string): void;
  /** Gives a prerendered page the status 404. */
  notFound(this: void): void;
}

/** One run of a handler, as middleware sees it. */
export interface Call<CallContext = Context<Unchecked, Unchecked, Unchecked>> {
  kind: 'event' | 'message' | 'update';
  name: string;
  payload: Unchecked;
  context: CallContext;
}

/** Wraps each event, message and task update. `next` runs the remaining middleware and then the handler. */
export type Middleware<CallContext = Context<Unchecked, Unchecked, Unchecked>> = (
  call: Call<CallContext>,
  next: () => Promise<unknown>,
) => unknown;

/** Where a visitor is. All but `path` is decoded. */
export interface Place {
  path: string;
  segments: string[];
  /** The last value of each name. */
  query: Record<string, string>;
  /** Every value of each name. */
  searchParams: URLSearchParams;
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

/** A message runs once for the room, or once for each visitor. A plain function does so if it takes a visitor's data. */
export type Message<Shared, State, Locals, Names = string> =
  | Handler<Unchecked, Context<Shared, State, Locals, Names>>
  | { scope: 'room'; handle: Handler<Unchecked, RoomContext<Shared, Names>> }
  | { scope: 'visitor'; handle: Handler<Unchecked, Context<Shared, State, Locals, Names>> };

type Output<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferOutput<Schema> : Unchecked;
type Input<Schema> = Schema extends StandardSchemaV1 ? StandardSchemaV1.InferInput<Schema> : Unchecked;

/** `Omit` by itself would keep only the keys that all members of a union share. */
type OmitFromEach<T, Keys extends PropertyKey> = T extends unknown ? Omit<T, Keys> : never;

type Seen<Shared, State, Queries, Fields> = OmitFromEach<Shared, keyof State> &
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
  Names extends string = string,
  Granted = Unchecked,
> {
  /** Runs at every join, also one that resumes. Only `true` and other truthy results let the visitor in. */
  authorize?(context: AuthorizeContext<Granted>): unknown;
  /** Runs after `authorize`, and says who the visitor is. Nothing means an anonymous visitor. */
  identity?(context: NoInfer<RequestContext<Granted>>): Awaitable<Identity | null | undefined | void>;
  /** The first state of a room: one for each topic, seen by all on it. */
  shared?(context: TopicContext): Awaitable<Shared>;
  /** The first state of a visitor. */
  state?(context: NoInfer<JoinContext<Granted>>): Awaitable<State>;
  /** A visitor's data that never leaves the server, added to what `authorize` put in `locals`. */
  locals?(context: NoInfer<JoinContext<Granted>>): Awaitable<Locals>;
  /** Live queries by the key that shows their result. Asked again when what it read has changed. */
  queries?(context: NoInfer<ReadContext<Shared, State, AllLocals<Granted, Locals>>>): Queries;
  /** What the others on the topic see of this visitor, under `presence`. Nothing keeps them off the list. */
  presence?(
    context: NoInfer<ReadContext<Shared, State, AllLocals<Granted, Locals>>>,
  ): Fields | undefined | null | false;
  /** Keeps `shared` in this database. */
  persist?: RoomDatabase;
  /** Each takes a stored `shared` from one version to the next, once. Only ever add to the end. */
  migrations?: readonly Migration[];
  /** What a visitor sees, in place of `{ ...shared, ...state }`. It must not change its arguments. */
  view?(
    parts: NoInfer<{
      shared: Shared;
      state: State;
      locals: AllLocals<Granted, Locals>;
      queries: Partial<Results<Queries>>;
      presence: Listed<Fields>;
    }>,
  ): View;
  /** Middleware, outermost first. The server's own runs around it. */
  use?: Middleware<NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>>[];
  /** What clients may call. */
  events?: {
    [Name in keyof Schemas]:
      | Handler<Unchecked, NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>>
      | {
          schema?: Schemas[Name];
          uploads?: UploadLimits;
          handle: Handler<
            Output<Schemas[Name]>,
            NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>
          >;
        };
  };
  /** What broadcasts and timers call. Clients cannot. */
  messages?: Record<
    Names,
    Message<NoInfer<Shared>, NoInfer<State>, NoInfer<AllLocals<Granted, Locals>>, NoInfer<Names>>
  >;
  join?(context: NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>): unknown;
  /** Runs after `join`, and whenever an element with `navigate` goes to another URL. */
  navigate?(
    place: Place,
    context: NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>,
  ): unknown;
  leave?(context: NoInfer<Context<Shared, State, AllLocals<Granted, Locals>, Names>>): unknown;
  /** The room stops; `shared` is its last state. */
  close?(context: NoInfer<RoomContext<Shared, Names>>): unknown;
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

/** Lets a program call a plain message of a finished channel, as a unit test does. */
type CallableMessages<HandlerContext> = { messages?: Record<string, Handler<Unchecked, HandlerContext>> };

/** Defines a channel. The handlers' types are inferred from `authorize`, `shared`, `state`, `locals` and `messages`. */
export function channel<
  Shared extends object = Empty,
  State extends object = Empty,
  Locals extends object = Unchecked,
  Schemas = Empty,
  View extends object = never,
  Queries extends Record<string, Source | undefined | null | false> = Empty,
  Fields extends object = never,
  Names extends string = string,
  Granted extends object = Unchecked,
>(
  definition: Channel<Shared, State, Locals, Schemas, View, Queries, Fields, Names, Granted>,
): Channel<Shared, State, AllLocals<NoInfer<Granted>, Locals>, Schemas, View, Queries, Fields> &
  CallableMessages<NoInfer<Context<Shared, State, AllLocals<Granted, Locals>>>>;
export function channel(definition: object): object {
  return definition;
}
