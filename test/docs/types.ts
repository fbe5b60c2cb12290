// Only type-checked. Each expected error shows that a type is inferred, and is not `any`.
import { LiveViewModel } from 'live-template-kit/mobx';
import type { LiveController } from 'live-template-kit/lit';
import { sql, type Database } from 'live-template-kit/postgres';
import { useLiveState, type Connection } from 'live-template-kit/react';
import { channel } from 'live-template-kit/server';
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
