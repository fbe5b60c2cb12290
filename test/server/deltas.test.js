import { once } from 'node:events';
import fc from 'fast-check';
import { describe, expect, it, onTestFinished } from 'vitest';
import { pack, unpack } from '../../server/state/packed-state.ts';
import { openRoom } from '../support/channels.js';
import { portOf, startProxy } from '../support/proxy.js';
import { join, rawClient, start, when } from '../support/wire.js';

const rowsOf = (length) => Array.from({ length }, (_, id) => ({ id, label: `row ${id}` }));

const writer = {
  state: () => ({ messages: [{ text: '' }] }),
  events: { add: ({ text }, { state }) => (state.messages[0].text += text) },
};

/** The bytes of the frames that a server with metrics has sent. */
const sentBy = async (url) =>
  Number(/direction="out"} (\d+)/.exec(await (await fetch(`${url}/metrics`)).text())[1]);

describe('a text that grows', () => {
  it('costs under 600 KB for 20 KB in 5,000 frames', async () => {
    const arrived = new EventTarget();
    const stream = (_, { task }) =>
      task('stream', async ({ update }) => {
        for (let n = 0; n < 5000; n++)
          await Promise.all([
            once(arrived, 'patch'),
            update(({ state }) => (state.messages[0].text += 'abcd')),
          ]);
      });
    const { url } = await start({ 'assistant:*': { ...writer, events: { stream } } }, { metrics: true });
    const live = await join(url, 'assistant:today');
    live.addEventListener('livestate-patch', () => arrived.dispatchEvent(new Event('patch')));
    await live.pushEvent('stream');
    await when(live, ({ state }) => state.messages[0].text.length === 20_000);
    expect(live.state.messages[0].text).toBe('abcd'.repeat(5000));
    expect(await sentBy(url)).toBeLessThan(600_000);
  });

  it('never travels with half a surrogate pair, and listeners see a standard patch', async () => {
    const { url } = await start({ a: writer });
    const [live, raw] = [await join(url, 'a'), await rawClient(url, { offer: 2 })];
    const patches = [];
    live.addEventListener('livestate-patch', ({ detail }) => patches.push(...detail.patch));
    await raw.join('a');
    for (const [index, text] of ['a\ud83d', '\ude00\ud83d', '\ude01'].entries()) {
      await live.pushEvent('add', { text });
      raw.send('1', `e${index + 1}.1`, 'a', 'lvs_evt:add', { text });
      expect(JSON.stringify(await raw.next('state:patch'))).not.toMatch(/\\ud/);
    }
    expect(patches).toEqual(
      ['a', 'a😀', 'a😀😁'].map((value) => ({ op: 'replace', path: '/messages/0/text', value })),
    );
  });

  it.each([false, true])('is replaced whole for a client that offers only %s', async (offer) => {
    const client = await rawClient((await start({ a: writer })).url, { offer });
    await client.join('a');
    client.send('1', 'e1.1', 'a', 'lvs_evt:add', { text: 'x' });
    expect((await client.next('state:patch'))[4].patch).toEqual([
      { op: 'replace', path: '/messages/0/text', value: 'x' },
    ]);
  });
});

describe('a resume', () => {
  it('costs under 3 KB for one field in 10,000 rows, also when frames were lost', async () => {
    const { url, server, health } = await start(
      { a: { shared: () => ({ rows: rowsOf(10_000) }) } },
      { metrics: true },
    );
    const proxy = await startProxy(portOf(url));
    onTestFinished(() => proxy.close());
    const [live, witness] = [await join(proxy.url, 'a'), await join(url, 'a')];
    const before = await sentBy(url);
    proxy.swallow('down');
    await server.update('a', ({ shared }) => shared.rows.splice(3, 1));
    await when(witness, ({ state }) => state.rows.length < 10_000);
    proxy.refusing = true;
    proxy.cut();
    await expect.poll(health).toMatchObject({ waiting: 1 });
    await server.update('a', ({ shared }) => (shared.rows[5000].label = 'new'));
    proxy.refusing = false;
    await when(live, ({ state }) => state.rows[5000].label === 'new');
    expect(live.state).toEqual(witness.state);
    expect((await sentBy(url)) - before).toBeLessThan(3000);
  });

  it.each([undefined, -1, 1, 0.5, 'x'])(
    'gets a whole state for a revision that is off by %s',
    async (offset) => {
      const { url } = await start({ a: writer });
      const { session, revision } = await (await rawClient(url, { offer: 2 })).join('a');
      const $live = { resume: session, revision: revision + 1 + offset };
      expect(await (await rawClient(url, { offer: 2 })).join('a', { $live })).toMatchObject({
        resumed: true,
        state: writer.state(),
      });
    },
  );

  it('ends equal to a fresh join, whatever changes and cuts come between', async () => {
    const edits = {
      grow: ({ shared }, n) => (shared.text += n),
      reset: ({ shared }) => (shared.text = ''),
      add: ({ shared }, n) => shared.rows.splice(n, 0, { id: shared.next++, label: '' }),
      remove: ({ shared }, n) => shared.rows.splice(n, 1),
      label: ({ shared }, n) => shared.rows[n] && (shared.rows[n].label += 'x'),
      reverse: ({ shared }) => shared.rows.reverse(),
    };
    const step = fc.tuple(fc.constantFrom(...Object.keys(edits), 'cut', 'restore'), fc.nat(2), fc.boolean());
    const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: 'max' }), async (steps) => {
      const { server, visit, live } = await openRoom({
        shared: () => ({ text: '', rows: rowsOf(4), next: 4 }),
      });
      const visitors = [live, await visit(), await visit()];
      for (const [name, n, waits] of steps) {
        const done = edits[name]
          ? server.update('room:a', (context) => edits[name](context, n))
          : visitors[n][name]();
        if (waits || name === 'restore') await done;
      }
      for (const visitor of visitors) await visitor.restore();
      await server.settle();
      const { state } = await visit();
      for (const visitor of visitors) expect(visitor.state).toEqual(state);
    });
    await fc.assert(property, { seed: 12, numRuns: 150 });
  });

  it('keeps one copy of a long list for visitors who left at different times', () => {
    const [room, first] = [{}, rowsOf(1000)];
    const states = [0, 1, 2].map((n) => ({ rows: first.with(n, { id: n, label: 'new' }) }));
    const packed = states.map((state) => pack(state, undefined, room));
    expect(new Set(packed.map(({ base }) => base.rows)).size).toBe(1);
    expect(packed.map(unpack)).toEqual(states);
  });
});
