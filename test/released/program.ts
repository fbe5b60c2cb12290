// Only type-checked. The release's types allow all of this, though its docs and examples do not show it.
import 'live-template-kit';
import { channel, createServer } from 'live-template-kit/server';
import type { Channel, Channels, Context, RoomContext } from 'live-template-kit/server';

type Shared = { count: number };
type State = { name: string };
type Locals = { user: { id: number } };

declare const someName: string;

document.querySelector('live-template')?.addEventListener('livestate-change', ({ detail }) => detail.version);

function greet(_: unknown, { state, locals, after }: Context<Shared, State, Locals>) {
  state.name = String(locals.user.id);
  after(1, 'anything');
}
const reset = ({ shared, room }: RoomContext<Shared>) => room.every(shared.count, someName);

const explicit = channel<Shared, State, Locals>({
  authorize: ({ locals, params }) => (locals.user = params.user) && (locals.other = 1),
  shared: () => ({ count: 0 }),
  state: ({ locals }) => ({ name: locals.other }),
  events: { greet },
  messages: { greet, tick: (_, context) => reset(context) },
  join: ({ after, locals }) => after(locals.user.id, 'tick'),
  close: reset,
});

const annotated: Channel<Shared, State> = {
  shared: () => ({ count: 0 }),
  messages: {
    tick: ({ by }, { shared, state, locals }) => (shared.count += by + state.name.length + locals.any),
  },
  join: ({ every }) => every(1, 'tick'),
};

const inferred = channel({
  shared: () => ({ count: 0 }),
  state: () => ({ name: '' }),
  locals: () => ({ user: { id: 1 } }),
  events: {
    greet,
    later: ({ name }, { after, cancel }) => [after(1, name), after(1, someName), cancel('x')],
  },
  messages: { greet, tick() {} },
  join: (context) => greet(null, context),
  close: (context) => reset(context),
});

// What `authorize` returns only decides who gets in, and any handler may add to `locals`.
const loose = channel({
  authorize: async ({ locals }) => (locals.user = { id: 1, role: 'admin' }),
  events: {
    visit(_, { locals }) {
      locals.visits = (locals.visits ?? 0) + locals.user.id;
      locals.id = 'text';
      locals.role.anything();
    },
  },
});

const extended = channel({
  shared: inferred.shared,
  state: inferred.state,
  locals: inferred.locals,
  messages: { ...inferred.messages, added() {} },
});

const messages: Record<string, () => void> = {};
const dynamic = channel({ messages, join: ({ after }) => after(1, 'tick') });

function ticking<Name extends string>(name: Name) {
  return channel({ messages: { tick() {} }, join: ({ after }) => after(1, name) });
}

const fromResult: Channel<Shared, State, Locals> = channel({
  events: { greet: (_, { locals, after }) => after(locals.user.id, 'tick') },
  messages: { tick() {} },
});

const destructured = channel({
  authorize: ({ locals }: { locals: { user?: { id: number } } }) => (locals.user = { id: 1 }),
  messages: { tick() {}, 404() {} },
  join({ locals, after, every, room }) {
    const start: (ms: number, message: string) => void = locals.user.id ? after : every;
    start(locals.other, 'tick');
    (locals.once ? after : room.every)(1, 'tick');
    after(1, `tick-${someName}`);
    after(1, '404');
  },
});

declare const context: Context<Shared, State, Locals>;
inferred.messages?.tick?.({}, context);

const channels: Channels = {
  explicit,
  annotated,
  inferred,
  loose,
  extended,
  dynamic,
  fromResult,
  destructured,
  made: ticking('tick'),
};
await createServer({ channels }).update('explicit', ({ shared, after }) => after(shared.ms, 'tick'));
