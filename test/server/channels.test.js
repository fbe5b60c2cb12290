import { once } from 'node:events';
import express from 'express';
import { channel, createServer } from 'live-template-kit/server';
import * as v from 'valibot';
import { describe, expect, it, onTestFinished } from 'vitest';
import { z } from 'zod';
import { deferred, join, start, when } from '../support/wire.js';

/** Starts one channel on `room:*name`, and joins it. */
async function open(definition, options) {
  const started = await start({ 'room:*name': channel(definition) }, options);
  const visit = (topic = 'room:a', params) => join(started.url, topic, { params });
  return { ...started, visit, live: await visit() };
}

describe('topics', () => {
  it('match exactly first, then by the longest wildcard', async () => {
    const named = (kind) => channel({ state: ({ match }) => ({ kind, match }) });
    const { url } = await start({
      'a:*': named('short'),
      'a:b:*rest': named('long'),
      'a:b:c': named('exact'),
    });
    expect((await join(url, 'a:x')).state).toEqual({ kind: 'short', match: {} });
    expect((await join(url, 'a:b:x:y')).state).toEqual({ kind: 'long', match: { rest: 'x:y' } });
    expect((await join(url, 'a:b:c')).state.kind).toBe('exact');
    expect((await join(url, 'constructor')).error.code).toBe('unknown-topic');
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
    expect(await second.pushEvent('add')).toBe('s');
    expect(second.state).toEqual({ total: 1, mine: 1 });
    await when(live, ({ state }) => state.total === 1);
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
    await second.pushEvent('draw', { card: 'ace' });
    await when(live, ({ state }) => state.players === 1);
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
    await live.pushEvent('change', { fail: true }).catch(() => {});
    await live.pushEvent('change');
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
    await expect(live.pushEvent('spoil')).rejects.toMatchObject({ code: 'failed' });
    expect(log.join()).toMatch(/shared\.rows\.0\.bad.*JSON cannot carry/);
    expect(await live.pushEvent('look')).toEqual({ rows: [{}] });
  });

  it('an outside list that was changed and assigned again is sent again', async () => {
    const table = ['a'];
    const { live } = await open({
      state: () => ({ table }),
      events: { add: (_, { state }) => (table.push('b'), (state.table = table)) },
    });
    await live.pushEvent('add');
    expect(live.state).toEqual({ table: ['a', 'b'] });
  });

  it('one row in 10,000 is one small operation, also by filter', async () => {
    const { live } = await open({
      shared: () => ({ rows: Array.from({ length: 10_000 }, (_, id) => ({ id, label: `row ${id}` })) }),
      events: {
        prepend: (_, { shared }) => shared.rows.unshift({ id: -1, label: 'new' }),
        remove: (_, { shared }) => (shared.rows = shared.rows.filter(({ id }) => id !== 5000)),
        move: (_, { shared }) => shared.rows.push(...shared.rows.splice(7, 1)),
      },
    });
    const patches = [];
    live.addEventListener('livestate-patch', ({ detail }) => patches.push(detail.patch));
    for (const name of ['prepend', 'remove', 'move']) await live.pushEvent(name);
    expect(patches).toEqual([
      [{ op: 'add', path: '/rows/0', value: { id: -1, label: 'new' } }],
      [{ op: 'remove', path: '/rows/5001' }],
      [{ op: 'move', from: '/rows/7', path: '/rows/9999' }],
    ]);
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
    await Promise.all(clients.flatMap((client) => Array.from({ length: 20 }, () => client.pushEvent('add'))));
    expect((await visit()).state.n).toBe(40);
  });

  it("without shared, one visitor's slow handler holds up no other", async () => {
    const gate = deferred();
    const { live, visit } = await open({ events: { wait: () => gate.promise, open: () => gate.resolve() } });
    const waiting = live.pushEvent('wait');
    await (await visit()).pushEvent('open');
    expect(await waiting).toBe(undefined);
  });

  it.each(['throw', 'reject'])('change, emit, broadcast and start nothing when they %s', async (how) => {
    const { live } = await open({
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
    const leaks = [];
    live.addEventListener('leak', (event) => leaks.push(event));
    const expected =
      how === 'reject'
        ? { code: 'rejected', message: 'No', errors: { field: 'is wrong' } }
        : { code: 'failed' };
    await expect(live.pushEvent('fail')).rejects.toMatchObject(expected);
    expect([await live.pushEvent('look'), leaks]).toEqual([{ n: 0, m: 0 }, []]);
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
    expect(await live.pushEvent('save', { age: '7', tags: [] })).toEqual({ age: 7, tags: [] });
    await expect(live.pushEvent('save', { age: '0', tags: [1] })).rejects.toMatchObject({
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
    const heard = [];
    for (const client of [live, other])
      client.addEventListener('mine', ({ detail }) => heard.push([detail, client.state]));
    await Promise.all([once(other, 'all'), live.pushEvent('go')]);
    expect(heard).toEqual([[{ n: 1 }, { n: 1 }]]);
  });

  it('may not emit a name that the protocol needs', async () => {
    const { live, log } = await open({
      events: { go: (_, { emit }) => emit('state:change', { state: {} }) },
    });
    await expect(live.pushEvent('go')).rejects.toMatchObject({ code: 'failed' });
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
      await when(client, ({ state }) => state.notes.length);
      expect(client.state).toEqual({ count: 1, notes: ['hi'] });
    }
  });

  it('reach subscribers of any topic, until they unsubscribe', async () => {
    const { live, visit } = await open(definition);
    const sender = await visit('room:b');
    await live.pushEvent('follow', { topic: 'news' });
    await sender.pushEvent('tell', { topic: 'news', text: 'one' });
    await live.pushEvent('unfollow', { topic: 'news' });
    await sender.pushEvent('tell', { topic: 'news', text: 'two' });
    await live.pushEvent('tell', { topic: 'nowhere' });
    expect([live.state.notes, sender.state.notes]).toEqual([['one'], []]);
  });

  it('cannot be called by a client', async () => {
    const { live } = await open(definition);
    await expect(live.pushEvent('count')).rejects.toMatchObject({ code: 'unknown-event' });
  });
});

describe('timers and hooks', () => {
  it("a visitor's timer ends with the visitor, and the room's with the room", async () => {
    const ticks = { mine: 0, ours: 0 };
    const [left, closed] = [deferred(), deferred()];
    const { live, visit } = await open(
      {
        shared: () => ({ ticks: 0, here: 0 }),
        messages: { mine: () => ticks.mine++, ours: (_, { shared }) => (shared.ticks = ++ticks.ours) },
        join({ shared, params, every, room }) {
          shared.here++;
          room.every(2, 'ours');
          if (params.ticking) every(1, 'mine');
        },
        leave: ({ shared }) => (shared.here--, left.resolve()),
        close: ({ shared }) => closed.resolve(shared),
      },
      { limits: { roomIdleMs: 1 } },
    );
    const ticking = await visit('room:a', { ticking: true });
    await when(live, () => ticks.mine > 2);
    ticking.disconnect();
    await left.promise;
    const { mine, ours } = ticks;
    await when(live, ({ state }) => state.ticks > ours + 5);
    expect([ticks.mine, live.state.here]).toEqual([mine, 1]);

    live.disconnect();
    const last = await closed.promise;
    const other = await visit('room:b');
    await when(other, ({ state }) => state.ticks > 0);
    expect(last.here).toBe(0);
    expect(other.state.ticks).toBeGreaterThan(last.ticks);
  });

  it('after replaces its timer, and cancel ends it', async () => {
    const { live } = await open({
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
    await live.pushEvent('go');
    await when(live, ({ state }) => state.rang.length);
    expect(live.state.rang).toEqual([2]);
  });

  it('a room that opens again waits for its close hook', async () => {
    const [closing, saved] = [deferred(), deferred()];
    let stored = { n: 0 };
    const { live, visit, health } = await open(
      {
        shared: () => stored,
        events: { add: (_, { shared }) => shared.n++ },
        close: async ({ shared }) => (closing.resolve(), await saved.promise, (stored = shared)),
      },
      { limits: { roomIdleMs: 0 } },
    );
    await live.pushEvent('add');
    live.disconnect();
    await closing.promise;
    const again = visit();
    await expect.poll(health).toMatchObject({ visitors: 1 });
    saved.resolve();
    expect((await again).state).toEqual({ n: 1 });
  });
});

it('attaches to an Express app, whose routes can update a room', async () => {
  const live = createServer({ channels: { orders: channel({ shared: () => ({ orders: [] }) }) } });
  const app = express().post('/orders/:item', async (request, response) => {
    await live.update('orders', ({ shared }) => shared.orders.push(request.params.item));
    response.sendStatus(201);
  });
  const http = app.listen(0, '127.0.0.1');
  live.attach(http);
  onTestFinished(() => live.close().then(() => http.close()));
  await once(http, 'listening');
  const origin = `http://127.0.0.1:${http.address().port}`;

  expect((await fetch(`${origin}/orders/tea`, { method: 'POST' })).status).toBe(201);
  const client = await join(`${origin}/live_state`, 'orders');
  await fetch(`${origin}/orders/cake`, { method: 'POST' });
  await when(client, ({ state }) => state.orders.length === 2);
  expect(client.state.orders).toEqual(['tea', 'cake']);
  expect((await fetch(`${origin}/live-template.js`)).status).toBe(200);
  expect(await (await fetch(`${origin}/other`)).text()).toContain('Cannot GET');
  await expect(live.update('nope', () => {})).rejects.toThrow('No channel matches');
});
