import fc from 'fast-check';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { decodeFrame, encodeFrame } from '../../server/core/frames.ts';
import { connect, deferred, join, rawClient, start, when } from '../support/wire.js';

const counter = channel({
  shared: () => ({ n: 0, text: '' }),
  events: {
    add: (_, { shared }) => shared.n++,
    write: ({ text }, { shared }) => (shared.text = text),
    shout: ({ text }, { room }) => room.emit('shout', { text }),
    hang: (_, { shared }) => (shared.n++, new Promise(() => {})),
  },
});
const channels = { 'c:*': counter };

describe('origins', () => {
  it('allows its own, listed ones and none, and names the flag for others', async () => {
    const { url, origin, log } = await start(channels, { origins: ['https://Listed.example/'] });
    for (const allowed of [origin, 'https://listed.example', undefined])
      await rawClient(url, { origin: allowed });
    for (const refused of ['https://other.example', 'http://listed.example', 'null']) {
      await expect(rawClient(url, { origin: refused })).rejects.toThrow('403');
      expect(await (await fetch(`${url}/longpoll`, { headers: { origin: refused } })).json()).toEqual({
        status: 403,
      });
      expect(log.filter((line) => line.includes(`--origin ${refused} `))).toHaveLength(1);
    }
  });
});

describe('limits', () => {
  it('a frame over 1 MB closes its socket, and our client never sends one', async () => {
    const { url } = await start(channels);
    const text = 'é'.repeat(600_000);
    const raw = await rawClient(url);
    raw.send('1', '1', 'c:a', 'lvs_evt:write', { text });
    expect(await raw.closed).toBe(1009);
    const live = await join(url, 'c:a');
    await expect(live.pushEvent('write', { text })).rejects.toMatchObject({ code: 'bad-payload' });
    await live.pushEvent('add');
    expect(live.state).toEqual({ n: 1, text: '' });
  });

  it('so does a long-poll frame', async () => {
    const { url, health } = await start(channels, { limits: { frameBytes: 100 } });
    const { token } = await (await fetch(`${url}/longpoll`)).json();
    const response = await fetch(`${url}/longpoll?token=${token}`, { method: 'POST', body: 'x'.repeat(101) });
    expect([await response.json(), (await health()).connections]).toEqual([{ status: 413 }, 0]);
  });

  it('a payload may be 64 levels deep', async () => {
    const live = await join((await start(channels)).url, 'c:a');
    const nested = (depth) => JSON.parse('['.repeat(depth) + ']'.repeat(depth));
    await live.pushEvent('add', nested(64));
    await expect(live.pushEvent('add', nested(65))).rejects.toThrow('64 levels');
    expect(live.state.n).toBe(1);
  });

  it('events past the burst are refused, for that connection only', async () => {
    const { url } = await start(channels, { limits: { eventsPerSecond: 0.001, eventBurst: 5 } });
    const [greedy, other] = [await join(url, 'c:a'), await join(url, 'c:a')];
    const results = await Promise.allSettled(Array.from({ length: 8 }, () => greedy.pushEvent('add')));
    expect(results.map(({ reason }) => reason?.code ?? 'ok').join()).toBe('ok,ok,ok,ok,ok,busy,busy,busy');
    await other.pushEvent('add');
    expect(other.state.n).toBe(6);
  });

  it('events waiting behind a slow handler are capped', async () => {
    const gate = deferred();
    const { url } = await start(
      { a: channel({ events: { wait: () => gate.promise } }) },
      { limits: { queuedEvents: 2 } },
    );
    const live = await join(url, 'a');
    const answers = Array.from({ length: 4 }, () => live.pushEvent('wait'));
    await expect(answers[3]).rejects.toMatchObject({ code: 'busy' });
    gate.resolve();
    await answers[1];
  });

  it('topics for a socket, rooms and poll sessions are capped', async () => {
    const { url } = await start(channels, { limits: { topicsPerSocket: 2, rooms: 3, pollSessions: 1 } });
    const [first, second] = [await rawClient(url), await rawClient(url)];
    for (const topic of ['c:1', 'c:2']) await first.join(topic);
    expect((await first.join('c:3')).reason).toContain('2 topics');
    await second.join('c:3');
    expect((await second.join('c:4')).reason).toContain('limits.rooms');
    expect((await second.join('c:1')).state.n).toBe(0);
    const poll = async () => (await (await fetch(`${url}/longpoll`)).json()).status;
    expect([await poll(), await poll()]).toEqual([410, 500]);
  });

  it('the visitor who has waited longest to resume makes way', async () => {
    const { url, health } = await start(channels, { limits: { waitingVisitors: 1 } });
    const sessions = [];
    for (let i = 0; i < 2; i++) {
      const client = await rawClient(url, { offer: true });
      sessions.push((await client.join('c:a')).session);
      client.socket.terminate();
      await expect.poll(health).toMatchObject({ connections: 0, visitors: 1 });
    }
    const resume = async (token) =>
      (await (await rawClient(url, { offer: true })).join('c:a', { $live: { resume: token } })).resumed;
    expect([await resume(sessions[0]), await resume(sessions[1])]).toEqual([false, true]);
  });

  it('a handler that runs too long changes nothing, and frees its room', async () => {
    const { url, log } = await start(channels, { limits: { handlerMs: 20 } });
    const live = await join(url, 'c:a');
    await expect(live.pushEvent('hang')).rejects.toMatchObject({ code: 'timeout' });
    await live.pushEvent('add');
    expect([live.state.n, log.length]).toEqual([1, 1]);
  });

  it('an empty wildcard room closes after its idle time, and an exact one stays', async () => {
    const { url, health } = await start({ ...channels, lobby: counter }, { limits: { roomIdleMs: 5 } });
    for (const topic of ['lobby', 'c:a']) {
      const live = await join(url, topic);
      await live.pushEvent('add');
      live.disconnect();
    }
    await expect.poll(health).toMatchObject({ rooms: 1, visitors: 0 });
    expect([(await join(url, 'lobby')).state.n, (await join(url, 'c:a')).state.n]).toEqual([1, 0]);
  });

  it('a socket that answers no ping is dropped', async () => {
    const { url } = await start(channels, { limits: { pingMs: 20 } });
    expect(await (await rawClient(url, { autoPong: false })).closed).toBe(1006);
  });

  it('a misspelt limit is an error', async () => {
    await expect(start(channels, { limits: { frameByte: 1 } })).rejects.toThrow(
      'There is no limit "frameByte"',
    );
  });
});

describe('a client that stops reading', () => {
  async function flood(event) {
    const started = await start(channels);
    const stalled = await rawClient(started.url);
    await stalled.join('c:a');
    stalled.socket.pause();
    const live = await join(started.url, 'c:a');
    for (let i = 0; i < 100; i++) await live.pushEvent(event, { text: `${i} `.padEnd(400_000) });
    return { ...started, stalled };
  }

  it('gets one merged patch when it reads again', async () => {
    const { stalled } = await flood('write');
    stalled.socket.resume();
    let patches = 1;
    while (!(await stalled.next('state:patch'))[4].patch[0].value.startsWith('99 ')) patches++;
    expect(patches).toBeLessThan(50);
  });

  it('is dropped when what cannot be merged piles up', async () => {
    const { health } = await flood('shout');
    expect(await health()).toMatchObject({ connections: 1, visitors: 1 });
  });
});

describe('bad input', () => {
  it.each(['constructor', '__proto__', 'toString', 'hasOwnProperty', ''])(
    'the event %j is unknown',
    async (name) => {
      const live = await join((await start(channels)).url, 'c:a');
      await expect(live.pushEvent(name)).rejects.toMatchObject({ code: 'unknown-event' });
    },
  );

  it('a payload with a __proto__ key is refused', async () => {
    const live = await join((await start(channels)).url, 'c:a');
    await expect(live.pushEvent('add', JSON.parse('{"a":[{"__proto__":{}}]}'))).rejects.toThrow('__proto__');
  });

  it('the frame decoder takes any text, and accepts only what it can encode again', () => {
    const name = fc.oneof(fc.string(), fc.constant(null), fc.jsonValue());
    const nearly = fc.tuple(name, name, name, name, fc.jsonValue()).map((parts) => JSON.stringify(parts));
    let accepted = 0;
    const property = fc.property(fc.oneof(fc.string({ unit: 'binary' }), fc.json(), nearly), (text) => {
      const frame = decodeFrame(text);
      if (frame && ++accepted) expect(JSON.parse(encodeFrame(frame))).toEqual(JSON.parse(text));
    });
    fc.assert(property, { seed: 3, numRuns: 5000 });
    expect(accepted).toBeGreaterThan(50);
  });

  it('random frames change nothing, fail nothing and reveal nothing', async () => {
    const { url, log } = await start(channels);
    const witness = await join(url, 'c:a');
    const frame = fc.tuple(
      fc.constantFrom('1', '1', '2', null),
      fc.constantFrom('1', 'e1.1', 'e2.1', 'e9.0', 'e999999999999999.999999999999999', null),
      fc.constantFrom('c:a', 'c:a', 'phoenix', '__proto__', `c:${'x'.repeat(300)}`),
      fc.constantFrom(
        'phx_join',
        'phx_join',
        'phx_leave',
        'lvs_refresh',
        'heartbeat',
        'lvs_evt:nope',
        'lvs_evt:__proto__',
        'state:patch',
        'add',
      ),
      fc.oneof(
        fc.jsonValue(),
        fc.record({ $live: fc.oneof(fc.jsonValue(), fc.record({ resume: fc.jsonValue() })) }),
      ),
    );
    const property = fc.asyncProperty(
      fc.array(frame, { maxLength: 30, size: 'max' }),
      fc.boolean(),
      async (frames, offer) => {
        const client = await rawClient(url, { offer });
        for (const parts of frames) client.send(...parts);
        await new Promise((resolve) => client.socket.once('pong', resolve).ping());
        client.socket.send(offer ? 'not json' : Buffer.from([0, 1]));
        expect(await client.closed).toBe(1007);
        expect(JSON.stringify(client.frames)).not.toMatch(/\bat .*\.js/);
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 150 });
    await witness.pushEvent('add');
    expect([witness.state, log]).toEqual([{ n: 1, text: '' }, []]);
  });

  it.each(['authorize', 'shared', 'state', 'locals', 'view', 'join'])(
    'a throwing %s fails that join alone, in private',
    async (hook) => {
      const fail = () => {
        throw new Error('secret');
      };
      const { url, log, health } = await start({ ...channels, bad: channel({ [hook]: fail }) });
      const { error } = await join(url, 'bad');
      expect([error.code, error.message.includes('secret'), log.join().includes('secret')]).toEqual([
        'failed',
        false,
        true,
      ]);
      expect((await join(url, 'c:a')).status).toBe('live');
      expect(await health()).toMatchObject({ visitors: 1, rooms: 1 });
    },
  );

  it('a throwing timer, leave or close hook is logged and changes nothing', async () => {
    const fail = ({ shared }) => {
      shared.n++;
      throw new Error('secret');
    };
    const definition = {
      shared: () => ({ n: 0 }),
      join: ({ after }) => after(0, 'tick'),
      messages: { tick: (_, context) => fail(context) },
    };
    const { url, log, server } = await start({ a: channel({ ...definition, leave: fail, close: fail }) });
    const first = await join(url, 'a');
    await expect.poll(() => log.length).toBe(1);
    first.disconnect();
    await expect.poll(() => log.length).toBe(2);
    const second = connect(url, 'a');
    await when(second, ({ state }) => state);
    expect(second.state).toEqual({ n: 0 });
    await server.close();
    expect(log.at(-1)).toContain('The close hook');
  });
});
