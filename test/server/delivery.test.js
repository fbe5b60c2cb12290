import { channel } from 'live-template-kit/server';
import { describe, expect, it, onTestFinished } from 'vitest';
import { runChaos } from '../chaos/chaos.js';
import { portOf, startProxy } from '../support/proxy.js';
import { connect, deferred, join, rawClient, start, when } from '../support/wire.js';

async function behindProxy(options) {
  const ran = [];
  const joins = [];
  const gate = deferred();
  const channels = {
    log: channel({
      authorize: ({ params }) => (joins.push(params), params.token !== 'bad'),
      state: () => ({ items: [] }),
      events: {
        add: ({ item }, { state, reply }) => (ran.push(item), state.items.push(item), reply(`added ${item}`)),
        slow: async (_, { state }) => (ran.push('slow'), await gate.promise, state.items.push('slow')),
        refuse: (_, { reject }) => (ran.push('refuse'), reject('No')),
      },
    }),
  };
  const started = await start(channels, options);
  const proxy = await startProxy(portOf(started.url));
  onTestFinished(() => proxy.close());
  return { ...started, channels, proxy, ran, joins, gate };
}

describe('each event runs exactly once, in order', () => {
  it('when it is pushed before the join', async () => {
    const live = connect((await behindProxy()).proxy.url, 'log');
    expect(await Promise.all([1, 2].map((item) => live.pushEvent('add', { item })))).toEqual([
      'added 1',
      'added 2',
    ]);
    expect(live.state.items).toEqual([1, 2]);
  });

  it('when the link dies between the handler and its answer, which still arrives', async () => {
    const { proxy, ran } = await behindProxy();
    const live = await join(proxy.url, 'log');
    proxy.swallow('down');
    const answers = Promise.allSettled([live.pushEvent('add', { item: 1 }), live.pushEvent('refuse')]);
    await expect.poll(() => ran).toHaveLength(2);
    proxy.cut();
    expect(await answers).toMatchObject([{ value: 'added 1' }, { reason: { code: 'rejected' } }]);
    expect([ran, live.state.items]).toEqual([[1, 'refuse'], [1]]);
  });

  it('when the client is back while the handler still runs', async () => {
    const { proxy, ran, joins, gate } = await behindProxy();
    const live = await join(proxy.url, 'log');
    const answer = live.pushEvent('slow');
    await expect.poll(() => ran).toHaveLength(1);
    proxy.cut();
    await when(live, ({ status }) => status === 'live' && joins.length === 2);
    gate.resolve();
    await answer;
    expect([ran, live.state.items]).toEqual([['slow'], ['slow']]);
  });

  it('because the server never runs one whose predecessor is missing', async () => {
    const { url, ran } = await behindProxy();
    const client = await rawClient(url, { offer: true });
    await client.join('log');
    client.send('1', 'e2.1', 'log', 'lvs_evt:add', { item: 2 });
    expect([(await client.next()).slice(3), ran]).toEqual([['phx_error', { received: 0 }], []]);
  });

  it('in a short run of the chaos test', async () => {
    const result = await runChaos({ seed: 1, clients: 10, events: 1000, cuts: 30 });
    expect(result).toMatchObject({ answered: 1000, lost: 0, doubled: 0, reordered: 0, stale: 0 });
    expect(result.cuts).toBeGreaterThanOrEqual(30);
  });
});

describe('resume', () => {
  it('runs authorize again with the current params, and keeps the state', async () => {
    const { proxy, joins } = await behindProxy();
    let token = 0;
    const live = await join(proxy.url, 'log', { params: () => ({ token: ++token }) });
    await live.pushEvent('add', { item: 1 });
    proxy.cut();
    await live.pushEvent('add', { item: 2 });
    expect([joins, live.state.items]).toEqual([
      [{ token: 1 }, { token: 2 }],
      [1, 2],
    ]);
  });

  it('is refused when authorize refuses, and the last state stays', async () => {
    const { proxy } = await behindProxy();
    let token = 'good';
    const live = await join(proxy.url, 'log', { params: () => ({ token }) });
    token = 'bad';
    proxy.cut();
    await when(live, ({ status }) => status === 'error');
    await expect(live.pushEvent('add')).rejects.toMatchObject({ code: 'refused' });
    expect(live.state).toEqual({ items: [] });
    token = 'good';
    await when(live, ({ status }) => status === 'live');
  });

  it('needs the very token', async () => {
    const { url } = await behindProxy();
    const visit = async (resume) =>
      (await rawClient(url, { offer: true })).join('log', { $live: { resume } });
    const { session } = await visit();
    expect(Buffer.from(session, 'base64url').length).toBeGreaterThanOrEqual(16);
    expect([(await visit(session.slice(1))).resumed, (await visit(session)).resumed]).toEqual([false, true]);
  });

  it('past the grace time: unanswered events fail as unknown, and unsent ones are sent', async () => {
    const { proxy, ran, health } = await behindProxy({ limits: { resumeMs: 1 } });
    const live = await join(proxy.url, 'log');
    proxy.swallow('down');
    const unanswered = live.pushEvent('add', { item: 1 });
    await expect.poll(() => ran).toHaveLength(1);
    proxy.refusing = true;
    proxy.cut();
    await when(live, ({ status }) => status === 'offline');
    const unsent = live.pushEvent('add', { item: 2 });
    await expect.poll(health).toMatchObject({ visitors: 0 });
    proxy.refusing = false;
    await expect(unanswered).rejects.toMatchObject({ code: 'outcome-unknown' });
    expect([await unsent, ran]).toEqual(['added 2', [1, 2]]);
  });
});

it('a server that stops answers what it took, and the rest goes to the next one', async () => {
  const { proxy, server, channels, ran, gate, health } = await behindProxy();
  const live = await join(proxy.url, 'log');
  const taken = live.pushEvent('slow');
  await expect.poll(() => ran).toHaveLength(1);
  const stopped = server.close();
  const late = live.pushEvent('add', { item: 'late' });
  expect((await health()).status).toBe('stopping');
  proxy.ports = [portOf((await start(channels)).url)];
  gate.resolve();
  await Promise.all([stopped, taken, late]);
  expect(ran).toEqual(['slow', 'late']);
});

it('the outbox holds 500 events, all of which run; the next fails at once', async () => {
  const { proxy } = await behindProxy();
  const live = connect(proxy.url, 'log');
  const answers = Array.from({ length: 501 }, (_, item) => live.pushEvent('add', { item }));
  expect(live.pending).toBe(500);
  await expect(answers.pop()).rejects.toMatchObject({ code: 'outbox-full' });
  await Promise.all(answers);
  expect(live.state.items).toEqual([...Array(500).keys()]);
});

it('an ignored promise raises no unhandled rejection, and disconnect fails what is unsent', async () => {
  const unhandled = [];
  const note = (reason) => unhandled.push(reason);
  process.on('unhandledRejection', note);
  onTestFinished(() => process.off('unhandledRejection', note));
  const live = connect((await behindProxy()).proxy.url, 'log');
  const codes = [];
  live.addEventListener('livestate-error', ({ detail }) => codes.push(detail.code));
  live.pushEvent('add', { item: 1n });
  live.pushEvent('add');
  live.disconnect();
  await new Promise(setImmediate);
  expect([codes, unhandled]).toEqual([['bad-payload', 'disconnected'], []]);
});

it('one row in 10,000 is one small operation, also by filter', async () => {
  const rows = channel({
    shared: () => ({ rows: Array.from({ length: 10_000 }, (_, id) => ({ id, label: `row ${id}` })) }),
    events: {
      prepend: (_, { shared }) => shared.rows.unshift({ id: -1, label: 'new' }),
      remove: (_, { shared }) => (shared.rows = shared.rows.filter(({ id }) => id !== 5000)),
      move: (_, { shared }) => shared.rows.push(...shared.rows.splice(7, 1)),
    },
  });
  const live = await join((await start({ rows })).url, 'rows');
  const patches = [];
  live.addEventListener('livestate-patch', ({ detail }) => patches.push(detail.patch));
  for (const name of ['prepend', 'remove', 'move']) await live.pushEvent(name);
  expect(patches).toEqual([
    [{ op: 'add', path: '/rows/0', value: { id: -1, label: 'new' } }],
    [{ op: 'remove', path: '/rows/5001' }],
    [{ op: 'move', from: '/rows/7', path: '/rows/9999' }],
  ]);
});
