import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { Hub } from '../../dist/lib/server/core/hub.js';
import { openRoom, serve } from '../support/channels.js';
import { deferred, join, rawClient, start } from '../support/wire.js';

describe('what waits for a visitor or a room is limited', () => {
  it.each([{}, { shared: () => ({}) }])('messages, with %j', async (more) => {
    const definition = {
      ...more,
      state: () => ({ got: [] }),
      messages: { n: ({ n }, { state }) => state.got.push(n) },
    };
    const { live, server, log } = await openRoom(definition, { limits: { queuedMessages: 3 } });
    for (let n = 0; n < 5; n++) server.broadcast('room:a', 'n', { n });
    await server.settle();
    server.broadcast('room:a', 'n', { n: 5 });
    await server.settle();
    expect([live.state.got, log]).toEqual([[0, 1, 2, 5], [expect.stringContaining('limits.queuedMessages')]]);
  });

  it("events' bytes", async () => {
    const gate = deferred();
    const { live } = await openRoom(
      { events: { wait: () => gate.promise } },
      { limits: { queuedBytes: 1000 } },
    );
    const answers = [0, 1, 2].map(() => live.send('wait', { text: 'x'.repeat(600) }));
    await expect(answers.pop()).rejects.toMatchObject({ code: 'busy' });
    gate.resolve();
    await Promise.all(answers);
  });

  it('params', async () => {
    const joining = serve({ a: {} }).join('a', { params: { text: 'x'.repeat(100_000) } });
    await expect(joining).rejects.toThrow('limits.paramsBytes');
  });

  it('subscriptions', async () => {
    const join = ({ subscribe }) => ['a', 'b', 'c'].forEach(subscribe);
    const { log } = await openRoom({ join }, { limits: { subscriptions: 2 } });
    expect(log).toEqual([expect.stringContaining('limits.subscriptions')]);
  });
});

it('a visitor who resumes while their old socket is clogged stays', async () => {
  const hub = new Hub({ channels: { a: {} } });
  const joinOn = (transport, params) =>
    new Promise((resolve) => {
      transport.send = (text) => resolve(JSON.parse(text)[4].response);
      hub.connect(transport, {}, 1).receive(JSON.stringify(['1', '1', 'a', 'phx_join', params]));
    });
  const clogged = { buffered: 0, destroy() {} };
  const { session } = await joinOn(clogged, {});
  clogged.buffered = Infinity;
  const { resumed } = await joinOn({ buffered: 0 }, { $live: { resume: session } });
  expect([resumed, hub.counts()]).toEqual([true, { connections: 1, visitors: 1, waiting: 0, rooms: 1 }]);
});

describe('a server that stops', () => {
  it('closes each room as it finishes, and hands back the events that it gives up on', async () => {
    const [began, gate, quickClosed] = [deferred(), deferred(), deferred()];
    const ran = [];
    const slow = {
      shared: () => ({}),
      events: { wait: ({ n }) => (ran.push(n), began.resolve(), gate.promise) },
      close: () => ran.push('closed'),
    };
    const quick = { shared: () => ({}), close: quickClosed.resolve };
    const { url, server } = await start({ slow, quick }, { limits: { stopMs: 0 } });
    const [waiting, bystander] = [
      await rawClient(url, { offer: true }),
      await rawClient(url, { offer: true }),
    ];
    await waiting.join('slow');
    await bystander.join('quick');
    for (const n of [1, 2, 3]) waiting.send('1', `e${n}.1`, 'slow', 'lvs_evt:wait', { n });
    waiting.socket.ping();
    await once(waiting.socket, 'pong');
    await began.promise;
    const stopped = server.close();
    await quickClosed.promise;
    expect(await bystander.closed).toBe(1012);
    // Timers fire in order, so the server's deadline has passed by then.
    await new Promise((resolve) => setTimeout(resolve));
    gate.resolve();
    await stopped;
    expect([(await waiting.next('phx_reply'))[1], (await waiting.next('phx_error'))[4]]).toEqual([
      'e1',
      { received: 1 },
    ]);
    expect(ran).toEqual([1, 'closed']);
  });

  it('lets an idle room hear what a busy one still broadcasts', async () => {
    const [began, gate] = [deferred(), deferred()];
    let saved;
    const { url, server } = await start({
      shop: {
        events: {
          buy: async (_, { broadcast }) => (began.resolve(), await gate.promise, broadcast('stats', 'sold')),
        },
      },
      stats: {
        shared: () => ({ n: 0 }),
        messages: { sold: (_, { shared }) => shared.n++ },
        close: ({ shared }) => (saved = shared.n),
      },
    });
    const watcher = await rawClient(url);
    await watcher.join('stats');
    void (await join(url, 'shop')).pushEvent('buy');
    await began.promise;
    const stopped = server.close();
    await watcher.closed;
    gate.resolve();
    await stopped;
    expect(saved).toBe(1);
  });

  it('has a deadline for its hooks too, and names the room', async () => {
    const hang = () => new Promise(() => {});
    const { url, server, log } = await start(
      { a: { shared: () => ({}), leave: hang } },
      { limits: { stopMs: 0, handlerMs: 50 } },
    );
    for (let n = 0; n < 20; n++) await join(url, 'a');
    await server.close();
    expect(log.at(-1)).toContain('before the hooks of "a"');
  });
});
