import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { channel } from 'live-template-kit/server';
import { afterEach, beforeEach, describe, expect, it, onTestFinished, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { startSlowLine } from '../support/slow-line.js';
import { connect, rawClient, start } from '../support/wire.js';

const TICK_MS = 250;
const realTimeout = setTimeout;

/** Text that compresses to three quarters at best. */
const noise = (length) =>
  createHash('shake256', { outputLength: length * 0.75 })
    .update('seed')
    .digest('base64');
const LARGE = noise(1_000_000);
const rows = Array.from({ length: 10_000 }, (_, id) => ({ id, label: `row ${(id * 7919) % 100_003}` }));

const channels = {
  large: channel({ state: () => ({ text: LARGE }) }),
  rows: channel({ state: () => ({ rows }) }),
  small: channel({
    state: () => ({ n: 0 }),
    events: { measure: ({ text }, { reply }) => reply(text.length) },
  }),
};

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'clearInterval'] });
});
afterEach(() => {
  // A stopping server would wait for the sessions of clients that no longer poll.
  vi.advanceTimersByTime(1_000_000);
  vi.useRealTimers();
});

/** `until` runs the line and the clock together, and resolves with the seconds that have passed on the clock. */
async function lineTo(url, speeds = {}) {
  const perTick = Object.entries(speeds).map(([way, perSecond]) => [way, (perSecond * TICK_MS) / 1000]);
  const line = await startSlowLine(url, Object.fromEntries(perTick));
  onTestFinished(line.close);
  async function until(holds) {
    let ms = 0;
    for (; !holds(); ms += TICK_MS) {
      if (ms > 400_000) throw new Error(`Never true: ${holds}`);
      line.tick();
      await new Promise((resolve) => realTimeout(resolve, 1));
      vi.advanceTimersByTime(TICK_MS);
    }
    return ms / 1000;
  }
  return { line, until };
}

/** A client, with every status that it has had. */
function watch(line, topic, options) {
  const live = connect(line.url, topic, options);
  const statuses = new Set();
  live.addEventListener('livestate-status', ({ detail }) => statuses.add(detail.status));
  return { live, statuses };
}

describe.each(['WebSocket', 'long polling'])('over %s', (transport) => {
  const longpoll = transport !== 'WebSocket';

  async function setUp(topic, speeds) {
    const { url } = await start(channels, { limits: { bufferedBytes: 100_000 } });
    const { line, until } = await lineTo(url, speeds);
    line.blockUpgrades = longpoll;
    const { live, statuses } = watch(line, topic, { longpoll });
    await until(() => live.membership.shared.socket.isConnected());
    statuses.clear();
    return { line, until, live, statuses };
  }

  it('10,000 rows take under 100 KB', async () => {
    const { line, until, live } = await setUp('rows');
    await until(() => live.state);
    expect(live.state.rows).toEqual(rows);
    expect(line.received).toBeLessThan(100_000);
  });

  it('a state that takes over a minute loads at the first try, as does a join that waits behind it', async () => {
    const { line, until, live, statuses } = await setUp('large', { down: 10_000 });
    await until(() => line.received > 20_000);
    const second = watch(line, 'small', { longpoll });
    expect(await until(() => live.state && second.live.state)).toBeGreaterThan(60);
    expect(live.state.text).toBe(LARGE);
    expect([...statuses, ...second.statuses]).toEqual(['live', 'live']);
  });

  it('an event that takes over a minute is answered', async () => {
    const { until, live, statuses } = await setUp('small', { up: 12_000 });
    await until(() => live.state);
    const answer = live.pushEvent('measure', { text: LARGE });
    expect(await until(() => !live.pending)).toBeGreaterThan(60);
    expect([await answer, ...statuses]).toEqual([LARGE.length, 'live']);
  });

  it('silence is noticed within 20 s, each time', async () => {
    const { line, until, live } = await setUp('small');
    for (let round = 0; round < 2; round++) {
      line.down = Infinity;
      await until(() => live.status === 'live');
      live.pushEvent('measure', { text: '' });
      await until(() => !live.pending);
      line.down = 0;
      expect(await until(() => live.status === 'offline')).toBeLessThanOrEqual(21);
    }
  });
});

describe('a stock client is not dropped', () => {
  it.each([
    ['reads', { down: 10_000 }, 'large', 'state:change'],
    ['sends', { up: 10_000 }, 'small', 'state:patch'],
  ])('while it %s slowly', async (_, speeds, topic, awaited) => {
    const { url, health } = await start(channels);
    const { line, until } = await lineTo(url, speeds);
    let client;
    void rawClient(line.url).then((opened) => (client = opened));
    await until(() => client);
    client.send('1', '1', topic, 'phx_join', {});
    if (speeds.up) client.send('1', '2', topic, 'lvs_evt:measure', { text: LARGE });
    expect(await until(() => client.frames.some((frame) => frame[3] === awaited))).toBeGreaterThan(90);
    expect((await health()).connections).toBe(1);
  });

  it('while it downloads the answer to a poll', async () => {
    const { url } = await start(channels);
    const ask = async (query, options) => (await fetch(`${url}/longpoll?${query}`, options)).json();
    const session = `token=${(await ask('')).token}`;
    const send = (...frame) => ask(session, { method: 'POST', body: JSON.stringify(frame) });
    await send('1', '1', 'large', 'phx_join', {});
    expect(JSON.parse((await ask(session)).messages.at(-1))[4].state.text).toBe(LARGE);
    vi.advanceTimersByTime(60_000);
    expect(await send(null, '2', 'phoenix', 'heartbeat', {})).toEqual({ status: 200 });
  });
});

describe('with a plain LiveState server', () => {
  /** It answers heartbeats, and leaves the rest to `onFrame`. */
  async function plainServer(onFrame) {
    const server = new WebSocketServer({ host: '127.0.0.1', port: 0 });
    onTestFinished(() => server.close());
    server.on('connection', (socket) =>
      socket.on('message', (data) => {
        const [joinRef, ref, topic, event] = JSON.parse(data);
        const push = (name, payload, id = null) =>
          socket.send(JSON.stringify([joinRef, id, topic, name, payload]));
        const accept = () => push('phx_reply', { status: 'ok', response: {} }, ref);
        if (event === 'heartbeat') accept();
        else onFrame({ event, accept, push });
      }),
    );
    await once(server, 'listening');
    return `http://127.0.0.1:${server.address().port}`;
  }

  it('patience grows until the state loads, and then silence is noticed as soon as before', async () => {
    const url = await plainServer(({ accept, push }) => {
      accept();
      push('state:change', { state: { text: LARGE }, version: 0 });
    });
    const { line, until } = await lineTo(url, { down: 16_000 });
    const { live } = watch(line, 'large');
    await until(() => live.state);
    expect(line.connections).toBe(3);
    let isAnswered = false;
    live.membership.shared.socket.ping(() => (isAnswered = true));
    await until(() => isAnswered);
    line.down = 0;
    expect(await until(() => live.status === 'offline')).toBeLessThanOrEqual(21);
  });

  it('a slow refresh is waited for', async () => {
    const url = await plainServer(({ event, accept, push }) => {
      if (event === 'lvs_refresh') return push('state:change', { state: { text: LARGE }, version: 5 });
      accept();
      push('state:change', { state: {}, version: 0 });
      push('state:patch', { patch: [], version: 5 });
    });
    const { line, until } = await lineTo(url, { down: 125_000 });
    const { live, statuses } = watch(line, 'large');
    expect(await until(() => live.state?.text)).toBeGreaterThan(7);
    expect([...statuses]).toEqual(['live']);
  });

  it('a join that is never answered is left and tried again', async () => {
    const events = [];
    const { line, until } = await lineTo(await plainServer(({ event }) => events.push(event)));
    watch(line, 'small');
    expect(await until(() => events.length === 3)).toBeGreaterThan(30);
    expect(events).toEqual(['phx_join', 'phx_leave', 'phx_join']);
  });
});
