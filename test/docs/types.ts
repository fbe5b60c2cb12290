// Only type-checked. Each expected error shows that a type is inferred, and is not `any`.
import { LiveViewModel } from 'live-template-kit/mobx';
import type { LiveController } from 'live-template-kit/lit';
import { sql, type Database } from 'live-template-kit/postgres';
import { useLiveState, type Connection } from 'live-template-kit/react';
import { channel, type AuthorizeContext, type Channels, type Middleware } from 'live-template-kit/server';
import { testServer } from 'live-template-kit/testing';
import { z } from 'zod';

declare const db: Database;

const room = channel({
  shared: () => ({ count: 0, at: new Date() }),
  state: () => ({ name: '' }),
  queries: ({ state }) => ({ people: db.live<{ id: number }>(sql`select ${state.name}`) }),
  presence: ({ state }) => ({ name: state.name }),
  events: {
    add: { schema: z.object({ by: z.number() }), handle: ({ by }, { shared }) => (shared.count += by) },
    // @ts-expect-error: shared has no such key.
    reset: (_, { shared }) => (shared.total = 0),
  },
});
const viewed = channel({ state: () => ({ secret: 1 }), view: ({ state }) => ({ shown: state.secret }) });

const [state, pushEvent] = useLiveState<typeof room>({ url: '', topic: '' });
state! satisfies {
  count: number;
  at: string;
  name: string;
  people?: { id: number }[];
  presence: { name: string }[];
};
// @ts-expect-error: a number.
state!.count satisfies string;
// @ts-expect-error: the rows have no such column.
void state!.people![0].other;
void pushEvent('reset');
// @ts-expect-error: no such event.
void pushEvent('other');
// @ts-expect-error: the schema wants a number.
void pushEvent('add', { by: '1' });
// @ts-expect-error: the schema wants a payload.
void pushEvent('add');

declare const source: Connection<typeof room>;
useLiveState(source, ({ name }) => name.length)[0] satisfies number | undefined;

declare const controller: LiveController<typeof viewed>;
controller.state!.shown satisfies number;
// @ts-expect-error: the view hides it.
void controller.state!.secret;

export class Model extends LiveViewModel<typeof room> {
  total = 0;
  constructor() {
    super(source);
    this.mirror<Model>({ total: 'count' });
    // @ts-expect-error: text does not fit a number.
    this.mirror<Model>({ total: 'name' });
  }
}

const visitor = await testServer({ 'room:*': room, viewed }).join('room:a');
await visitor.expectState({ count: 1 });
// @ts-expect-error: no such key.
await visitor.expectState({ shown: 1 });

type User = { id: number; banned: boolean };
declare function userOf(sid: string | undefined): Promise<User | undefined>;
declare function endSession(user: User): Promise<void>;
const trace: Middleware = ({ kind, name }, next) => next().finally(() => console.log(kind, name));

channel({
  authorize: async ({ cookies, locals }) => (locals.user = await userOf(cookies.sid)),
  identity: ({ locals }) => locals.user.id,
  use: [trace, ({ context }, next) => (context.locals.user.banned ? context.reject('Banned') : next())],
  events: {
    async 'sign-out'(_, { locals, disconnect }) {
      await endSession(locals.user);
      disconnect(locals.user.id);
      disconnect();
    },
  },
});

// @ts-expect-error: an identity is text or a number.
channel({ identity: async ({ cookies }) => userOf(cookies.sid) });
channel({ identity: async ({ cookies }) => cookies.sid });

export const signedIn: Channels = {
  alone: channel({
    async authorize({ cookies, locals }: AuthorizeContext<{ user: User }>) {
      // @ts-expect-error: not a user.
      locals.user = cookies.sid;
      return (locals.user = await userOf(cookies.sid));
    },
    // @ts-expect-error: a user has no name.
    identity: ({ locals }) => locals.user.name,
    // @ts-expect-error: no such key.
    join: ({ locals }) => locals.usr,
  }),
};

channel({
  authorize: async ({ cookies, locals }: AuthorizeContext<{ user: User }>) =>
    (locals.user = await userOf(cookies.sid)),
  state: ({ locals }) => ({ id: locals.user.id }),
  locals: () => ({ visits: 0 }),
  use: [
    trace,
    // @ts-expect-error: a number.
    ({ context }) => context.state.id satisfies string,
  ],
  events: {
    visit: (_, { locals }) => (locals.visits += locals.user.id),
    // @ts-expect-error: no such key.
    other: (_, { locals }) => locals.other,
  },
});

channel({
  shared: () => ({ count: 0 }),
  state: () => ({ seen: 0 }),
  join({ after, every, room, cancel, params }) {
    after(1, 'plain');
    room.every(1, params.fast ? 'all' : 'each');
    every(1, String(params.name));
    cancel('anything');
    // @ts-expect-error: no such message.
    after(1, 'plane');
    // @ts-expect-error: one of them is no message.
    room.every(1, params.fast ? 'all' : 'none');
  },
  messages: {
    // @ts-expect-error: no such message.
    plain: (_, { every }) => every(1, 'plane'),
    each: { scope: 'visitor', handle: (_, { state, shared }) => (state.seen = shared.count) },
    all: {
      scope: 'room',
      handle(_, context) {
        context.after(context.shared.count, 'each');
        // @ts-expect-error: a room has no state.
        void context.state;
        // @ts-expect-error: a room must say whom.
        context.disconnect();
      },
    },
  },
});

// @ts-expect-error: no such scope.
channel({ messages: { tick: { scope: 'server', handle() {} } } });
