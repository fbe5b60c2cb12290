// The types that the generated program asks its questions with. Nothing here runs.
//
// A probe's type is a list of texts, and it is written as `probe satisfies 0`. That fails, and tsc prints the texts in its
// error. So the answers come from the command line of any version of tsc, and no other error of its is ever shown.

/* eslint-disable @typescript-eslint/no-explicit-any */
import type { LiveError } from '../../../src/client/live-error.ts';
import type { Page } from '../../../src/protocol/wire.ts';

type IfAny<T, Then, Else> = 0 extends 1 & T ? Then : Else;

/** The keys of any member of a union. `string` if one of them may have any key. */
type KeysOf<T> = unknown extends T
  ? string
  : T extends null | undefined | void
    ? never
    : [keyof T] extends [never]
      ? string
      : Extract<keyof T, string>;

type Known<Keys> = string extends Keys ? never : Keys;

/** `found`, or `missing` with the fields that there are, or nothing if the type does not tell. */
type FieldFacts<Keys, Name> = [Known<Keys>] extends [never]
  ? never
  : Name extends Keys
    ? 'found'
    : 'missing' | `key ${Keys & string}`;

export declare function field<Id extends number, T, Name extends string>(
  id: Id,
  object: T,
  name: Name,
): [`#${Id} ${FieldFacts<KeysOf<T>, Name>}`];

type ItemOf<T> = T extends number
  ? number
  : T extends Iterable<infer Item>
    ? Item
    : T extends object
      ? T[keyof T]
      : never;

export declare function item<T>(list: T): IfAny<T, any, ItemOf<T>>;
export declare function index<T>(
  list: T,
): IfAny<T, any, NonNullable<T> extends number | Iterable<unknown> ? number : any>;

/** The channel for the first of these patterns that the file has. `never` if it has none of them. */
export type Route<Channels, Patterns> = string extends keyof Channels
  ? any
  : Patterns extends [infer First, ...infer Rest]
    ? [Extract<keyof Channels, First>] extends [never]
      ? Route<Channels, Rest>
      : Channels[Extract<keyof Channels, First>]
    : never;

type TypesOf<Channel> = '~types' extends keyof Channel ? NonNullable<Channel['~types']> : any;
type StateOf<Channel> = TypesOf<Channel> extends { state: infer State } ? State : any;
type InputsOf<Channel> = TypesOf<Channel> extends { events: infer Inputs } ? Inputs : any;

type At<T, Key> = T extends unknown ? (Key extends keyof T ? T[Key] : never) : never;
type OrAny<T> = [T] extends [never] ? any : T;

interface Provided {
  $live: {
    status: string;
    pending: number;
    stale: boolean;
    error?: LiveError;
    errors: Record<string, string>;
    uploads: Record<string, any>;
  };
  $form: { errors: Record<string, string>; pending: boolean; dirty: boolean };
  $page: Page;
}

/** What a name means where no `:each` or `:scope` declares it. */
export type Value<Channel, Name> = Name extends keyof Provided
  ? Provided[Name]
  : OrAny<At<StateOf<Channel>, Name>>;

type AllKeys<T> = unknown extends T ? string : T extends unknown ? Extract<keyof T, string> : never;

/** The names under a label, or that their type does not tell them. */
type Names<Label extends string, Keys extends string> = string extends Keys
  ? `untyped ${Label}`
  : `${Label} ${Keys}`;

export type TopicFacts<Channels> = Names<'topic', AllKeys<Channels>>;

export type ChannelFacts<Channel> = [Channel] extends [never]
  ? 'missing'
  : 'found' | Names<'key', AllKeys<StateOf<Channel>>> | Names<'event', AllKeys<InputsOf<Channel>>>;

/** What a schema is made of, where it is zod's or valibot's. An input type alone does not tell all. */
type Inner<Schema, Key> = Schema extends { shape: infer Shape } | { entries: infer Shape }
  ? At<Shape, Key>
  : unknown;
type Element<Schema> = Schema extends { element: infer Item } | { item: infer Item } ? Item : unknown;
type TakesAnything = { removeCatch: unknown } | { fallback: unknown };
type NumberSchema = { def: { type: 'number' } };

type KindOf<T> = [T] extends [never]
  ? never
  : [T] extends [number]
    ? 'number'
    : [T] extends [string]
      ? 'text'
      : [T] extends [readonly unknown[]]
        ? 'list'
        : [T] extends [Record<string, unknown>]
          ? 'object'
          : never;

type InputFacts<T, Schema, Path extends string, Depth extends unknown[]> = Depth['length'] extends 4
  ? never
  : [T] extends [readonly (infer Item)[]]
    ? ValueFacts<Item, Element<Schema>, `${Path}#`, Depth>
    : string extends keyof T
      ? never
      : {
          [Key in keyof T & string]: ValueFacts<T[Key], Inner<Schema, Key>, `${Path}${Key}`, Depth>;
        }[keyof T & string];

type ValueFacts<T, Schema, Path extends string, Depth extends unknown[]> = [OrAny<Schema>] extends [
  TakesAnything,
]
  ? IfAny<OrAny<Schema>, PlainFacts<T, unknown, Path, Depth>, never>
  : PlainFacts<T, Schema, Path, Depth>;

type PlainFacts<T, Schema, Path extends string, Depth extends unknown[]> = unknown extends T
  ? [Schema] extends [NumberSchema]
    ? `required ${Path}`
    : never
  : | (undefined extends T ? never : `required ${Path}`)
    | `${KindOf<NonNullable<T>>} ${Path}`
    | (KindOf<NonNullable<T>> extends 'number' | 'text'
        ? never
        : InputFacts<NonNullable<T>, Schema, `${Path}\t`, [...Depth, unknown]>);

type SchemaOf<Channel, Name> = At<At<NonNullable<At<Channel, 'events'>>, Name>, 'schema'>;

/** In zod 3, `z.coerce.number()` has the same type as `z.number()`. */
type HidesCoercion<Schema> = Schema extends { _def: { typeName: string } } ? 'hides coercion' : never;

/** `required PATH` and `KIND PATH` for an event's payload. A tab parts the steps of a path, and `#` is any index. */
export type PayloadFacts<Channel, Name> =
  | InputFacts<OrAny<At<InputsOf<Channel>, Name>>, NonNullable<SchemaOf<Channel, Name>>, '', []>
  | HidesCoercion<SchemaOf<Channel, Name>>;
