import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openRoom, serve } from '../support/channels.js';
import { deferred, join, rawClient, start } from '../support/wire.js';

// Vitest fails the run on an unhandled rejection, which is what would end a user's process.

describe('after a handler has ended', () => {
  /** Runs `late` with the context of an event that is over. */
  async function afterEvent(late, { fails = false } = {}) {
    let kept;
    const opened = await openRoom({
      shared: () => ({ done: 0 }),
      state: () => ({ n: 0 }),
      messages: { done: (_, { shared }) => shared.done++ },
      events: { go: (_, context) => (kept = context) && fails && context.reject('No') },
    });
    await opened.live.send('go').catch(() => {});
    late(kept);
    await opened.advance(1);
    return opened;
  }

  it('broadcast, emit and timers still work', async () => {
    const { live, log } = await afterEvent(({ broadcast, emit, after, room, topic }) => {
      broadcast(topic, 'done');
      emit('mine');
      room.emit('ours');
      after(1, 'done');
      room.after(1, 'done');
    });
    expect([live.state.done, live.emitted.map(({ name }) => name), log]).toEqual([3, ['mine', 'ours'], []]);
  });

  it('they do not if it failed, and the log says so', async () => {
    const { live, log } = await afterEvent(({ emit }) => emit('mine'), { fails: true });
    expect([live.emitted, log]).toEqual([[], [expect.stringContaining('emit after it had failed')]]);
  });

  it.each([
    [({ state }) => state.n++, 'task'],
    [({ reply }) => reply(1), 'use emit'],
    [({ broadcast, topic }) => broadcast(topic), "message's name"],
    [({ after }) => after(1, 'typo'), "channel's messages"],
  ])('a mistake is logged with its remedy, and not thrown: %#', async (late, remedy) => {
    const { live, log } = await afterEvent(late);
    expect([live.state.n, log]).toEqual([0, [expect.stringContaining(remedy)]]);
  });
});

it('assigning context.shared or context.state replaces it', async () => {
  const { live } = await openRoom({
    shared: () => ({ a: 1 }),
    state: () => ({ b: 1 }),
    events: { go: (_, context) => Object.assign(context, { shared: { c: 1 }, state: { d: 1 } }) },
  });
  await live.send('go');
  expect(live.state).toEqual({ c: 1, d: 1 });
});

it('structuredClone of the state names plain', async () => {
  const { live, log } = await openRoom({
    state: () => ({ rows: [{}] }),
    events: { go: (_, { state }) => structuredClone(state.rows) },
  });
  await expect(live.send('go')).rejects.toMatchObject({ code: 'failed' });
  expect(log.join()).toContain('plain');
});

it.each(['view', 'queries', 'presence'])('an async %s fails the join alone', async (hook) => {
  const server = serve({ a: { [hook]: () => Promise.reject(new Error('late')) } });
  await expect(server.join('a')).rejects.toMatchObject({ code: 'failed' });
  expect(server.log.join()).toContain(`${hook} cannot be async`);
});

it.each([[['a']], [['a', 1]], [[undefined, 'a']]])(
  'server.broadcast(...%j) fails only the call',
  async (args) => {
    const { server } = await openRoom({});
    expect(() => server.broadcast(...args)).toThrow("a topic and a message's name");
  },
);

it('a logger that throws loses neither the answer nor the line', async () => {
  const fallback = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => fallback.mockRestore());
  const broken = () => JSON.parse('');
  const { url } = await start({ a: { events: { go: broken } } }, { logger: { warn: broken, error: broken } });
  await expect((await join(url, 'a')).pushEvent('go')).rejects.toMatchObject({ code: 'failed' });
  expect(fallback.mock.calls[0][0]).toContain('The event "go"');
});

describe.each([{}, { presence: ({ state }) => ({ n: state.n }) }])('a view, with %j', (more) => {
  const definition = {
    shared: () => ({ total: 0 }),
    state: () => ({ n: 0 }),
    view: ({ shared }) => ({ total: shared.total }),
    events: { add: ({ by }, { shared, state }) => (shared.total += by) && state.n++ },
    messages: { add: { scope: 'room', handle: ({ by }, { shared }) => (shared.total += by) } },
    ...more,
  };

  it('fails whatever would make it unsendable, and the room goes on', async () => {
    const { live, server } = await openRoom(definition);
    await expect(live.send('add')).rejects.toMatchObject({ code: 'failed' });
    await expect(server.update('room:a', ({ shared }) => (shared.total = NaN))).rejects.toThrow('NaN');
    server.broadcast('room:a', 'add');
    await live.send('add', { by: 2 });
    expect(live.state).toEqual({ total: 2 });
  });
});

it('a view finds the visitor in presence from the first turn on', async () => {
  const { live } = await openRoom({
    state: () => ({ name: 'first' }),
    presence: ({ state }) => ({ id: state.name }),
    view: ({ presence, state }) => ({ me: presence.find(({ id }) => id === state.name).id }),
    events: { rename: (_, { state }) => (state.name = 'second') },
  });
  await live.send('rename');
  expect(live.state).toEqual({ me: 'second' });
});

describe('a slow first state', () => {
  async function withSlowJoiner() {
    const [began, gate] = [deferred(), deferred()];
    const opened = await openRoom({
      shared: () => ({ n: 0 }),
      state: async ({ params }) => (params.slow && (began.resolve(), await gate.promise), { notes: [] }),
      events: { add: (_, { shared }) => shared.n++ },
      messages: { note: ({ text }, { state }) => state.notes.push(text) },
    });
    const joining = opened.visit('room:a', { slow: true });
    await began.promise;
    return { ...opened, joining, gate };
  }

  it('holds up nobody else in the room, and misses no message', async () => {
    const { live, server, joining, gate } = await withSlowJoiner();
    server.broadcast('room:a', 'note', { text: 1 });
    await live.send('add');
    server.broadcast('room:a', 'note', { text: 2 });
    gate.resolve();
    const late = await joining;
    await server.settle();
    expect(late.state).toEqual({ n: 1, notes: [1, 2] });
  });
});

it('a first state is made after the leave hook that came before it', async () => {
  let saved = 0;
  const leave = () => new Promise(setImmediate).then(() => saved++);
  const { live, visit } = await openRoom({ shared: () => ({}), state: () => ({ saved }), leave });
  void live.leave();
  expect((await visit()).state.saved).toBe(1);
});

it('a flood of one kind of warning leaves the others', async () => {
  const { url, log, server } = await start({ a: {} });
  for (let n = 0; n < 60; n++)
    await fetch(`${url}/longpoll`, { headers: { origin: `https://${n}.example` } });
  await join(url, 'a');
  server.broadcast('a', 'typo');
  await expect.poll(() => log.at(-1)).toContain('"typo"');
  expect(log).toHaveLength(51);
});

it('numeric refs are echoed as they came', async () => {
  const client = await rawClient((await start({ a: {} })).url);
  client.send(1, 2, 'a', 'phx_join', {});
  expect((await client.next()).slice(0, 4)).toEqual([1, 2, 'a', 'phx_reply']);
  client.send(1, 3, 'a', 'phx_leave', {});
  expect((await client.next('phx_close')).slice(0, 2)).toEqual([1, 1]);
});
