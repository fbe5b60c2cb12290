import { once } from 'node:events';
import { describe, expect, it } from 'vitest';
import { openRoom } from '../support/channels.js';
import { deferred, join, start, when } from '../support/wire.js';

/** A channel whose `go` starts `work`, and whose `stop` cancels it. `signals` holds each run's signal. */
function channelFor(work) {
  const signals = [];
  const run = (task) => (signals.push(task.signal), work(task));
  const definition = {
    shared: () => ({ total: 0 }),
    state: () => ({ n: 0 }),
    events: {
      go: ({ name = 'work' }, { task }) => task(name, run),
      'go-room': (_, { room }) => room.task('work', run),
      stop: (_, { cancel, room, state, reply }) => (cancel('work'), room.cancel('work'), reply(state.n)),
      fail: (_, { task, reject }) => (task('work', run), reject('No')),
      ping() {},
    },
  };
  return { definition, signals };
}

async function withTask(work, options) {
  const { definition, signals } = channelFor(work);
  return { ...(await openRoom(definition, options)), signals };
}

const count = ({ state }) => state.n++;
async function forever({ update }) {
  for (;;) await update(count);
}
const idle = ({ signal }) => once(signal, 'abort');

describe('a task', () => {
  it('starts only if its handler succeeds, and has no time limit', async () => {
    const gate = deferred();
    const work = async ({ update }) => (await update(count), await gate.promise, await update(count));
    const { live, signals, advance } = await withTask(work, { limits: { handlerMs: 1 } });
    await expect(live.send('fail')).rejects.toThrow('No');
    await live.send('go');
    await live.expectState({ n: 1 });
    await advance(60_000);
    gate.resolve();
    await live.expectState({ n: 2 });
    expect(signals).toHaveLength(1);
  });

  it('that ignores its signal counts no update after cancel, and logs nothing', async () => {
    const ended = deferred();
    const { live, settle, log } = await withTask((task) => forever(task).finally(ended.resolve));
    await live.send('go');
    await live.expectState(({ n }) => n > 3);
    const atCancel = await live.send('stop');
    await ended.promise;
    await settle();
    expect([live.state.n, log]).toEqual([atCancel, []]);
  });

  it('replaces the one of its name', async () => {
    const { live, signals, settle } = await withTask(idle);
    for (const name of ['a', 'b', 'a']) await live.send('go', { name }).then(settle);
    expect(signals.map(({ aborted }) => aborted)).toEqual([true, false, false]);
  });

  it('outlives a lost connection, and ends with its visitor or its room', async () => {
    const { live, signals, advance, settle } = await withTask(idle);
    await live.send('go');
    await live.send('go-room');
    live.cut();
    await settle();
    const aborted = () => signals.map(({ aborted }) => aborted);
    await advance(119_000);
    expect(aborted()).toEqual([false, false]);
    await advance(2_000);
    expect(aborted()).toEqual([true, false]);
    await advance(600_000);
    expect(aborted()).toEqual([true, true]);
  });

  it('is cancelled by a stop, which does not wait for it', async () => {
    const { live, signals, close } = await withTask(forever);
    await live.send('go');
    await live.expectState(({ n }) => n > 0);
    await close();
    expect(signals[0].aborted).toBe(true);
  });

  it.each([
    ['throws', () => JSON.parse('secret')],
    ['has an update that throws', ({ update }) => update(() => JSON.parse('secret'))],
  ])('that %s is logged once and shown, also after a resume, until the next one starts', async (_, fail) => {
    const [gate, runs] = [deferred(), [idle, async (task) => (await gate.promise, fail(task))]];
    const { live, log } = await withTask((task) => runs.pop()(task));
    await live.send('go');
    live.cut();
    gate.resolve();
    await expect.poll(() => log).toEqual([expect.stringMatching(/The task "work".*secret/)]);
    await live.restore();
    await expect.poll(() => live.error?.message).toMatch(/^The task "work".*log says why\.$/);
    await live.send('go');
    expect([live.error, log.length]).toEqual([undefined, 1]);
  });

  it('of the room shows its rejection to all', async () => {
    const { live, visit } = await withTask(({ reject }) => reject('Over quota'));
    const other = await visit();
    await live.send('go-room');
    await expect.poll(() => other.error).toMatchObject({ code: 'rejected', message: 'Over quota' });
  });

  it('counts updates that it did not await, in order, and fails past the limit', async () => {
    let times = 5;
    const burst = ({ update }) =>
      Array.from({ length: times }, (_, n) => update(({ state }) => (state.n = n + 1)));
    const { live, log } = await withTask(burst, { limits: { queuedMessages: 5 } });
    await live.send('go');
    await live.expectState({ n: 5 });
    times = 6;
    await live.send('go');
    await expect.poll(() => log).toEqual([expect.stringContaining('Await each update')]);
  });

  it('names an update that comes after it has returned', async () => {
    let kept;
    const { live, log, settle } = await withTask(({ update }) => (kept = update));
    await live.send('go').then(settle);
    await expect(kept(count)).rejects.toThrow();
    expect(log).toEqual([expect.stringContaining('after it had returned')]);
  });

  it('is one of a limited number', async () => {
    const { live } = await withTask(idle, { limits: { tasks: 2 } });
    for (const name of ['a', 'b', 'a']) await live.send('go', { name });
    await expect(live.send('go', { name: 'c' })).rejects.toMatchObject({ code: 'busy' });
  });

  it('passes its updates through middleware', async () => {
    const seen = [];
    const use = [({ kind, name }, next) => (seen.push(`${kind} ${name}`), next())];
    const { live } = await withTask(({ update }) => update(count), { use });
    await live.send('go');
    await live.expectState({ n: 1 });
    expect(seen).toEqual(['event go', 'update work']);
  });

  it('that updates without a pause lets others be heard over real sockets', async () => {
    const { url } = await start({ room: channelFor(forever).definition });
    const [busy, other] = [await join(url, 'room'), await join(url, 'room')];
    await busy.pushEvent('go');
    await when(busy, ({ state }) => state.n > 100);
    await other.pushEvent('ping');
    expect(await busy.pushEvent('stop')).toBeGreaterThan(100);
  });
});
