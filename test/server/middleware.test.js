import { channel, createServer } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { z } from 'zod';
import { openRoom, serve } from '../support/channels.js';

const till = {
  authorize: ({ locals, params }) => (locals.user = { banned: !!params.banned }),
  shared: () => ({ paid: 0 }),
  state: () => ({ notes: 0 }),
  events: { pay: (_, { shared }) => (shared.paid += 10) },
  messages: {
    paid: (_, { shared }) => (shared.paid += 10),
    note: (_, { state }) => state.notes++,
    declared: { scope: 'room', handle: (_, { shared }) => (shared.paid += 10) },
  },
};
const ban = ({ context }, next) => (context.locals.user.banned ? context.reject('Banned') : next());

describe('use', () => {
  it("wraps events and messages, the server's first and outside the schema", async () => {
    const calls = [];
    const trace =
      (who) =>
      async ({ kind, name, payload }, next) => {
        calls.push(`${who} ${kind} ${name} ${payload.n}`);
        await next();
        calls.push(`${who} done`);
      };
    const definition = {
      use: [trace('channel')],
      join: () => calls.push('join'),
      events: {
        go: {
          schema: z.object({ n: z.coerce.number() }),
          handle: (_, { after }) => after(0, 'tick', { n: 2 }),
        },
      },
      messages: { tick: () => calls.push('tick') },
    };
    const { live, advance } = await openRoom(definition, { use: [trace('server')] });
    await live.send('go', { n: '01' });
    await advance(1);
    expect(calls.join(', ')).toBe(
      'join, server event go 01, channel event go 01, channel done, server done, ' +
        'server message tick 2, channel message tick 2, tick, channel done, server done',
    );
  });

  it('can refuse an event, also one that navigates', async () => {
    const { visit } = await openRoom({ ...till, use: [ban], navigate: () => {} });
    const banned = await visit('room:a', { banned: true });
    await expect(banned.send('pay')).rejects.toMatchObject({ code: 'rejected', message: 'Banned' });
    await expect(banned.navigate('/next')).rejects.toThrow('Banned');
    expect(banned.state).toMatchObject({ paid: 0, $page: { path: '/' } });
  });

  it("that reads locals neither multiplies nor blocks a room's message", async () => {
    const server = serve({ till: { ...till, use: [ban] } });
    const visitors = [];
    for (const banned of [true, false, false])
      visitors.push(await server.join('till', { params: { banned } }));
    for (const name of ['paid', 'declared', 'note']) server.broadcast('till', name);
    await server.settle();
    expect(visitors.map(({ state }) => state)).toEqual([0, 1, 1].map((notes) => ({ paid: 20, notes })));
    for (const visitor of visitors) await visitor.leave();
    server.broadcast('till', 'paid');
    expect((await server.join('till')).state.paid).toBe(30);
  });

  it.each([
    ['swallows its error', (_, next) => next().catch(() => {})],
    ['does not await it', (_, next) => void next()],
  ])('that %s cannot commit half a handler', async (_, middleware) => {
    const { live } = await openRoom({
      use: [middleware],
      state: () => ({ n: 0 }),
      events: {
        async fail(_, { state, reject }) {
          state.n++;
          await new Promise(setImmediate);
          reject('No');
        },
      },
    });
    await expect(live.send('fail')).rejects.toThrow('No');
    expect(live.state.n).toBe(0);
  });

  it.each([
    [() => {}, 'without calling next'],
    [(_, next) => next().then(next), 'twice'],
  ])('names a wrong use of next: %#', async (middleware, remedy) => {
    const { live, log } = await openRoom({ ...till, use: [middleware] });
    await live.send('pay').catch(() => {});
    expect([live.state.paid, log.join()]).toEqual([0, expect.stringContaining(remedy)]);
  });

  it('must be a list of functions', () => {
    expect(() => createServer({ channels: {}, use: () => {} })).toThrow('list of functions');
    expect(() => createServer({ channels: { a: channel({ use: [1] }) } })).toThrow('list of functions');
  });
});

describe("a message's scope", () => {
  async function broadcastTo(count, message) {
    const server = serve({ till: { ...till, messages: { go: message } } });
    await server.update('till', () => {});
    const visitors = [];
    while (visitors.length < count) visitors.push(await server.join('till'));
    server.broadcast('till', 'go');
    await server.settle();
    const { paid } = (await server.join('till')).state;
    return { paid, notes: visitors.map(({ state }) => state.notes), log: server.log };
  }

  const wrappers = {
    spreads: (handle) => (payload, context) => handle(payload, { ...context }),
    assigns: (handle) => (payload, context) => handle(payload, Object.assign({}, context)),
    'takes the rest of':
      (handle) =>
      (payload, { shared, ...rest }) =>
        handle(payload, { shared, ...rest }),
    stringifies: (handle) => (payload, context) => JSON.stringify(context) && handle(payload, context),
  };
  it.each(Object.keys(wrappers))('is not decided by a wrapper that %s the context', async (how) => {
    const wrap = wrappers[how];
    expect(await broadcastTo(3, wrap(till.messages.paid))).toEqual({ paid: 10, notes: [0, 0, 0], log: [] });
    expect(await broadcastTo(0, wrap(till.messages.paid))).toEqual({ paid: 10, notes: [], log: [] });
    expect(await broadcastTo(2, wrap(till.messages.note))).toEqual({ paid: 0, notes: [1, 1], log: [] });
  });

  const both = (_, { shared, state }) => (shared.paid += 10) && state.notes++;

  it('is named in the log when a plain function changes shared for each visitor', async () => {
    expect((await broadcastTo(2, both)).log).toEqual([expect.stringContaining('scope')]);
  });

  it('is named too when the message comes through subscriptions', async () => {
    const { server, visit, log } = await openRoom({ ...till, join: ({ subscribe }) => subscribe('bank') });
    await visit();
    server.broadcast('bank', 'paid');
    await server.settle();
    expect(log).toEqual([expect.stringContaining('scope')]);
  });

  it('holds as declared', async () => {
    expect(await broadcastTo(2, { scope: 'visitor', handle: till.messages.paid })).toMatchObject({
      paid: 20,
      log: [],
    });
    expect(await broadcastTo(2, { scope: 'room', handle: both })).toMatchObject({
      paid: 0,
      log: [expect.stringContaining('runs for the room')],
    });
  });

  it("'room' runs once, however many visitors have subscribed to it", async () => {
    const { server, visit, live } = await openRoom({ ...till, join: ({ subscribe }) => subscribe('bank') });
    await visit();
    server.broadcast('bank', 'declared');
    await server.settle();
    expect(live.state.paid).toBe(10);
  });

  it('must be one of the two', () => {
    const messages = { go: { scope: 'all', handle() {} } };
    expect(() => createServer({ channels: { a: { messages } } })).toThrow("scope: 'room' or 'visitor'");
  });
});
