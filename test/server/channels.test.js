import { channel, createServer } from 'live-template-kit/server';
import * as v from 'valibot';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { openRoom as open, serve } from '../support/channels.js';
import { deferred } from '../support/wire.js';

describe('topics', () => {
  it('match exactly first, then by the longest wildcard', async () => {
    const named = (kind) => channel({ state: ({ match }) => ({ kind, match }) });
    const { join } = serve({
      'a:*': named('short'),
      'a:b:*rest': named('long'),
      'a:b:c': named('exact'),
    });
    expect((await join('a:x')).state).toEqual({ kind: 'short', match: {} });
    expect((await join('a:b:x:y')).state).toEqual({ kind: 'long', match: { rest: 'x:y' } });
    expect((await join('a:b:c')).state.kind).toBe('exact');
    await expect(join('constructor')).rejects.toMatchObject({ code: 'unknown-topic' });
  });

  it.each([
    [{ 'a:*:b': {} }, /wildcard can only end/],
    [{ a: { shared: {} } }, /"shared" must be a function/],
    [{ a: { event: {} } }, /"event" is not an option/],
    [{ a: { events: { x: { handle() {} } } } }, /The event "x"/],
  ])('a mistake in %j is named at start', (channels, message) => {
    expect(() => createServer({ channels })).toThrow(message);
  });
});

describe('state', () => {
  it('shared is one for each topic, state one for each visitor, and locals stay home', async () => {
    const { live, visit } = await open({
      authorize: ({ locals, params }) => (locals.secret = params.secret ?? 'none'),
      shared: () => ({ total: 0, mine: 'hidden' }),
      state: () => ({ mine: 0 }),
      events: {
        add(_, { shared, state, locals, reply }) {
          shared.total++;
          state.mine++;
          reply(locals.secret);
        },
      },
    });
    const [second, elsewhere] = [await visit('room:a', { secret: 's' }), await visit('room:b')];
    expect(await second.send('add')).toBe('s');
    expect(second.state).toEqual({ total: 1, mine: 1 });
    await live.expectState((state) => state.total === 1);
    expect([live.state, elsewhere.state]).toEqual([
      { total: 1, mine: 0 },
      { total: 0, mine: 0 },
    ]);
  });

  it('view decides what each visitor sees, from values that JSON need not carry', async () => {
    const { live, visit } = await open({
      shared: () => ({ hands: new Map() }),
      locals: ({ params }) => ({ name: params.name ?? 'first' }),
      view: ({ shared, locals }) => ({ hand: shared.hands.get(locals.name), players: shared.hands.size }),
      events: { draw: ({ card }, { shared, locals }) => shared.hands.set(locals.name, card) },
    });
    const second = await visit('room:a', { name: 'second' });
    await second.send('draw', { card: 'ace' });
    await live.expectState((state) => state.players === 1);
    expect([live.state, second.state]).toEqual([{ players: 1 }, { hand: 'ace', players: 1 }]);
  });

  it('Dates and toJSON objects stay themselves on the server, and are sent as JSON would', async () => {
    class Money {
      #cents = 100;
      add = (cents) => (this.#cents += cents);
      toJSON = () => (this.#cents / 100).toFixed(2);
    }
    const { live } = await open({
      state: () => ({ rows: [{ at: new Date(0), price: new Money(), note: undefined }], holes: [undefined] }),
      events: {
        change({ fail }, { state, reject }) {
          state.rows[0].at.setUTCFullYear(state.rows[0].at.getUTCFullYear() + 1);
          if (fail) reject('no');
          state.rows[0].price.add(50);
        },
      },
    });
    await live.send('change', { fail: true }).catch(() => {});
    await live.send('change');
    expect(live.state).toStrictEqual({
      rows: [{ at: '1971-01-01T00:00:00.000Z', price: '1.50' }],
      holes: [null],
    });
  });

  const cycle = {};
  cycle.self = cycle;
  it.each(
    [1n, NaN, Infinity, () => {}, Symbol(), new Map(), new Set(), Promise.resolve(), cycle].map((value) => [
      value,
    ]),
  )('a value that JSON cannot carry fails the handler, naming its path: %#', async (value) => {
    const { live, log } = await open({
      shared: () => ({ rows: [{}] }),
      events: {
        spoil: (_, { shared }) => void (shared.rows[0].bad = value),
        look: (_, { shared, reply }) => reply(shared),
      },
    });
    await expect(live.send('spoil')).rejects.toMatchObject({ code: 'failed' });
    expect(log.join()).toMatch(/shared\.rows\.0\.bad.*JSON cannot carry/);
    expect(await live.send('look')).toEqual({ rows: [{}] });
  });

  it('an outside list that was changed and assigned again is sent again', async () => {
    const table = ['a'];
    const { live } = await open({
      state: () => ({ table }),
      events: { add: (_, { state }) => (table.push('b'), (state.table = table)) },
    });
    await live.send('add');
    expect(live.state).toEqual({ table: ['a', 'b'] });
  });
});

describe('handlers', () => {
  it('run one at a time for a room, even when async', async () => {
    const { live, visit } = await open({
      shared: () => ({ n: 0 }),
      events: {
        async add(_, { shared }) {
          const { n } = shared;
          await new Promise(setImmediate);
          shared.n = n + 1;
        },
      },
    });
    const clients = [live, await visit()];
    await Promise.all(clients.flatMap((client) => Array.from({ length: 20 }, () => client.send('add'))));
    expect((await visit()).state.n).toBe(40);
  });

  it("without shared, one visitor's slow handler holds up no other", async () => {
    const gate = deferred();
    const { live, visit } = await open({ events: { wait: () => gate.promise, open: () => gate.resolve() } });
    const waiting = live.send('wait');
    await (await visit()).send('open');
    expect(await waiting).toBe(undefined);
  });

  it.each(['throw', 'reject'])('change, emit, broadcast and start nothing when they %s', async (how) => {
    const { live, advance } = await open({
      shared: () => ({ n: 0 }),
      state: () => ({ m: 0 }),
      messages: { bump: (_, { shared }) => shared.n++ },
      events: {
        async fail(_, { shared, state, locals, emit, broadcast, after, reject }) {
          shared.n = state.m = locals.l = 1;
          emit('leak');
          broadcast('room:a', 'bump');
          after(0, 'bump');
          await null;
          if (how === 'reject') reject('No', { field: 'is wrong' });
          throw new Error('boom');
        },
        look: (_, { shared, state, locals, reply }) => reply({ ...shared, ...state, ...locals }),
      },
    });
    const expected =
      how === 'reject'
        ? { code: 'rejected', message: 'No', errors: { field: 'is wrong' } }
        : { code: 'failed' };
    await expect(live.send('fail')).rejects.toMatchObject(expected);
    await advance(10);
    await live.expectNoEmit('leak');
    expect(await live.send('look')).toEqual({ n: 0, m: 0 });
  });

  it.each([
    ['zod', z.object({ age: z.coerce.number().min(1, 'too low'), tags: z.array(z.string('not text')) })],
    [
      'valibot',
      v.object({
        age: v.pipe(v.string(), v.transform(Number), v.minValue(1, 'too low')),
        tags: v.array(v.string('not text')),
      }),
    ],
  ])('check payloads with %s', async (_, schema) => {
    const { live } = await open({
      events: { save: { schema, handle: (payload, { reply }) => reply(payload) } },
    });
    expect(await live.send('save', { age: '7', tags: [] })).toEqual({ age: 7, tags: [] });
    await expect(live.send('save', { age: '0', tags: [1] })).rejects.toMatchObject({
      code: 'rejected',
      errors: { age: 'too low', 'tags.0': 'not text' },
    });
  });

  it('emit to their visitor or the room, after the patch', async () => {
    const { live, visit } = await open({
      shared: () => ({ n: 0 }),
      events: { go: (_, { shared, emit, room }) => (shared.n++, emit('mine', shared), room.emit('all')) },
    });
    const other = await visit();
    void live.send('go');
    expect([await live.expectEmit('mine'), live.state]).toEqual([{ n: 1 }, { n: 1 }]);
    await other.expectEmit('all');
    await other.expectNoEmit('mine');
  });

  it('may not emit a name that the protocol needs', async () => {
    const { live, log } = await open({
      events: { go: (_, { emit }) => emit('state:change', { state: {} }) },
    });
    await expect(live.send('go')).rejects.toMatchObject({ code: 'failed' });
    expect(log.join()).toContain('Choose another');
  });
});

describe('messages', () => {
  const definition = {
    shared: () => ({ count: 0 }),
    state: () => ({ notes: [] }),
    messages: {
      count: (_, { shared }) => shared.count++,
      note: ({ text }, { state }) => state.notes.push(text),
    },
    events: {
      follow: ({ topic }, { subscribe }) => subscribe(topic),
      unfollow: ({ topic }, { unsubscribe }) => unsubscribe(topic),
      tell: ({ topic, text }, { broadcast }) => broadcast(topic, 'note', { text }),
    },
  };

  it('run once for the room, or for each visitor if they take state', async () => {
    const { server, live, visit } = await open(definition);
    const clients = [live, await visit()];
    server.broadcast('room:a', 'count');
    server.broadcast('room:a', 'note', { text: 'hi' });
    for (const client of clients) {
      await client.expectState((state) => state.notes.length);
      expect(client.state).toEqual({ count: 1, notes: ['hi'] });
    }
  });

  it('reach subscribers of any topic, until they unsubscribe', async () => {
    const { live, visit } = await open(definition);
    const sender = await visit('room:b');
    await live.send('follow', { topic: 'news' });
    await sender.send('tell', { topic: 'news', text: 'one' });
    await live.send('unfollow', { topic: 'news' });
    await sender.send('tell', { topic: 'news', text: 'two' });
    await live.send('tell', { topic: 'nowhere' });
    expect([live.state.notes, sender.state.notes]).toEqual([['one'], []]);
  });

  it('cannot be called by a client', async () => {
    const { live } = await open(definition);
    await expect(live.send('count')).rejects.toMatchObject({ code: 'unknown-event' });
  });
});

describe('timers and hooks', () => {
  it("a visitor's timer ends with the visitor, and the room's with the room", async () => {
    const ticks = { mine: 0, ours: 0 };
    let last;
    const { live, visit, advance } = await open({
      shared: () => ({ here: 0 }),
      messages: { mine: () => ticks.mine++, ours: () => ticks.ours++ },
      join({ shared, params, every, room }) {
        shared.here++;
        room.every(60_000, 'ours');
        if (params.ticking) every(1000, 'mine');
      },
      leave: ({ shared }) => shared.here--,
      close: ({ shared }) => (last = shared),
    });
    await advance(30_000);
    const ticking = await visit('room:a', { ticking: true });
    await advance(30_000);
    await ticking.leave();
    await advance(90_000);
    expect([ticks, live.state.here]).toEqual([{ mine: 30, ours: 2 }, 1]);

    // The room stays for ten idle minutes.
    await live.leave();
    await advance(3_600_000);
    expect([ticks, last]).toEqual([{ mine: 30, ours: 12 }, { here: 0 }]);
  });

  it('after replaces its timer, and cancel ends it', async () => {
    const { live, advance } = await open({
      state: () => ({ rang: [] }),
      messages: { a: ({ n }, { state }) => state.rang.push(n), b: (_, { state }) => state.rang.push('b') },
      events: {
        go: (_, { after, cancel }) => (
          after(1, 'a', { n: 1 }),
          after(1, 'b'),
          cancel('b'),
          after(10, 'a', { n: 2 })
        ),
      },
    });
    await live.send('go');
    await advance(100);
    expect(live.state.rang).toEqual([2]);
  });

  it('a room that opens again waits for its close hook', async () => {
    const [closing, saved] = [deferred(), deferred()];
    let stored = { n: 0 };
    const { live, visit, advance } = await open(
      {
        shared: () => stored,
        events: { add: (_, { shared }) => shared.n++ },
        close: async ({ shared }) => (closing.resolve(), await saved.promise, (stored = shared)),
      },
      { limits: { roomIdleMs: 0 } },
    );
    await live.send('add');
    await live.leave();
    await advance(1);
    await closing.promise;
    const again = visit();
    await new Promise(setImmediate);
    saved.resolve();
    expect((await again).state).toEqual({ n: 1 });
  });
});
