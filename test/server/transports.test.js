import { once } from 'node:events';
import { channel } from 'live-template-kit/server';
import { LongPoll, Socket } from 'phoenix';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { deferred, start } from '../support/wire.js';

const channels = { a: channel({ state: () => ({ n: 0 }) }) };

async function openPoll(url) {
  const { token } = await (await fetch(`${url}/longpoll?vsn=2.0.0`)).json();
  const address = `${url}/longpoll?vsn=2.0.0&token=${token}`;
  return {
    poll: async () => (await fetch(address)).json(),
    send: async (...frame) => (await fetch(address, { method: 'POST', body: JSON.stringify(frame) })).json(),
  };
}

describe('the protocol version', () => {
  it.each(['3.0.0', '2.1.0', '2', 'x', ''])('"%s" is refused with 403', async (vsn) => {
    const { url, health } = await start(channels);
    await expect(once(new WebSocket(`${url}/websocket?vsn=${vsn}`), 'open')).rejects.toThrow('403');
    expect(await (await fetch(`${url}/longpoll?vsn=${vsn}`)).json()).toEqual({ status: 403 });
    expect((await health()).connections).toBe(0);
  });

  it.each(['', 'vsn=2.0.0', 'vsn=2.0.1', 'vsn=mine&vsn=2.0.0'])('"%s" is accepted', async (query) => {
    const { url, health } = await start(channels);
    await once(new WebSocket(`${url}/websocket?${query}`), 'open');
    await fetch(`${url}/longpoll?${query}`);
    expect((await health()).connections).toBe(2);
  });
});

describe('long polling', () => {
  it('lets the stock client join with a parameter named token', async () => {
    const { url } = await start(channels);
    const socket = new Socket(url.replace('http', 'ws'), { transport: LongPoll, params: { token: 'mine' } });
    onTestFinished(() => socket.disconnect());
    socket.connect();
    const joined = socket.channel('a');
    const change = new Promise((resolve) => joined.on('state:change', resolve));
    joined.join();
    expect((await change).state).toEqual({ n: 0 });
  });

  it('opens a session for a poll with an unknown token, but not for a POST', async () => {
    const { url, health } = await start(channels);
    const ask = async (method) => (await fetch(`${url}/longpoll?token=unknown`, { method })).json();
    expect(await ask('POST')).toEqual({ status: 410 });
    expect(await ask('GET')).toEqual({ status: 410, token: expect.any(String), messages: [] });
    expect((await health()).connections).toBe(1);
  });

  it('at a stop, keeps the last frames for a client that is between polls', async () => {
    const [gate, roomClosed] = [deferred(), deferred()];
    const { url, server } = await start({
      a: channel({
        shared: () => ({ n: 0 }),
        events: { slow: (_, { shared }) => gate.promise.then(() => shared.n++) },
        close: roomClosed.resolve,
      }),
    });
    const client = await openPoll(url);
    await client.send('1', '1', 'a', 'phx_join', {});
    await client.poll();
    await client.send('1', '2', 'a', 'lvs_evt:slow', {});
    const closed = server.close();
    gate.resolve();
    await roomClosed.promise;
    expect(await client.send(null, '3', 'phoenix', 'heartbeat', {})).toEqual({ status: 200 });
    expect((await client.poll()).messages.join()).toContain('"path":"/n","value":1');
    await closed;
  });

  it('stops without a client that never polls again', async () => {
    const { url, server } = await start(channels);
    const client = await openPoll(url);
    await client.send(null, '1', 'phoenix', 'heartbeat', {});
    await server.close();
    await expect(client.poll()).rejects.toThrow();
  });
});
