import { expect, it } from 'vitest';
import { serve } from '../support/channels.js';
import { deferred, rawClient, start } from '../support/wire.js';

function accounts(more = {}) {
  const left = [];
  const channel = {
    authorize: ({ cookies, locals }) => (locals.id = cookies.id),
    identity: ({ locals }) => locals.id,
    state: () => ({ n: 0 }),
    leave: ({ locals }) => left.push(locals.id),
    events: {
      add: (_, { state }) => state.n++,
      everywhere: (_, { locals, disconnect, reply }) => (disconnect(Number(locals.id)), reply('bye')),
      here: (_, { disconnect }) => disconnect(),
      fail: (_, { locals, disconnect, reject }) => (disconnect(locals.id), reject('No')),
    },
    ...more,
  };
  return { left, channels: { 'app:*': channel } };
}

async function threeTabs() {
  const { left, channels } = accounts();
  const server = serve(channels);
  const tab = (topic, id) => server.join(topic, { cookies: { id } });
  const tabs = [await tab('app:a', '1'), await tab('app:b', '1'), await tab('app:a', '2')];
  const states = () => server.settle().then(() => tabs.map(({ state }) => state?.n));
  return { server, left, tabs, states };
}

it("ends an identity's visitors on all topics, after answering the event", async () => {
  const { tabs, left, states } = await threeTabs();
  const [answer, behind] = [tabs[0].send('everywhere'), tabs[0].send('add')];
  expect(await answer).toBe('bye');
  await expect(behind).rejects.toMatchObject({ code: 'disconnected' });
  expect([await states(), left]).toEqual([
    [undefined, undefined, 0],
    ['1', '1'],
  ]);
});

it('ends only this visitor with no argument, and nobody if the handler fails', async () => {
  const { tabs, states } = await threeTabs();
  await expect(tabs[0].send('fail')).rejects.toThrow('No');
  await tabs[0].send('here');
  expect(await states()).toEqual([undefined, 0, 0]);
});

it('also ends a visitor who is waiting to resume', async () => {
  const { server, tabs } = await threeTabs();
  await tabs[0].send('add');
  tabs[0].cut();
  server.disconnect(1);
  await tabs[0].restore();
  expect(tabs[0].state.n).toBe(0);
  expect(() => server.disconnect()).toThrow('text or a number');
});

it("a visitor who comes back with another cookie does not send the former one's events", async () => {
  const { tabs } = await threeTabs();
  tabs[0].cut();
  const waiting = tabs[0].send('add');
  await tabs[0].restore({ cookies: { id: '3' } });
  await expect(waiting).rejects.toThrow();
  expect(tabs[0].state.n).toBe(0);
});

it('names an id that is undefined, and a server on which no channel has identity', async () => {
  const kick = ({ id }, { disconnect }) => disconnect(id);
  const server = serve({ app: { messages: { kick } } });
  const visitor = await server.join('app');
  for (const payload of [{}, { id: 1 }]) server.broadcast('app', 'kick', payload);
  await server.settle();
  expect(visitor.status).toBe('live');
  expect(server.log).toEqual([
    expect.stringContaining('text or a number'),
    expect.stringContaining('no channel has identity'),
  ]);
});

it('refuses a join whose authorize began before it', async () => {
  const [began, gate] = [deferred(), deferred()];
  const authorize = ({ locals }) => ((locals.id = 1), began.resolve(), gate.promise);
  const server = serve(accounts({ authorize }).channels);
  const joining = server.join('app:a');
  await began.promise;
  server.disconnect(1);
  gate.resolve(true);
  await expect(joining).rejects.toMatchObject({ code: 'refused' });
});

it("closes a stock client's socket, so that it cannot join again with its old cookies", async () => {
  const { url, server } = await start(accounts().channels);
  const client = await rawClient(url, { headers: { cookie: 'id=1' } });
  await client.join('app:a');
  server.disconnect('1');
  expect(await client.closed).toBe(4000);
});

it('the test client runs options.start and options.fetch', async () => {
  const steps = [];
  const server = serve(accounts().channels, {
    start: () => (steps.push('start'), () => steps.push('clean-up')),
    fetch: (request, live) =>
      request.method === 'POST' ? (live.disconnect(1), new Response('out')) : undefined,
  });
  const tab = await server.join('app:a', { cookies: { id: '1' } });
  expect(await (await server.fetch('/sign-out', { method: 'POST' })).text()).toBe('out');
  expect((await server.fetch('/')).status).toBe(404);
  await tab.expectState((state) => state === undefined);
  await server.close();
  expect(steps).toEqual(['start', 'clean-up']);
});
