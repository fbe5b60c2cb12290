import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { channel } from 'live-template-kit/server';
import { LongPoll, Socket } from 'phoenix';
import StockLiveState from 'phx-live-state/build/src/LiveState.js';
import { describe, expect, it, onTestFinished } from 'vitest';
import { WebSocket } from 'ws';
import { applyPatch } from '../../src/protocol/json-patch.ts';
import { rawClient, start } from '../support/wire.js';

const recordings = JSON.parse(readFileSync(new URL('../fixtures/livestate-wire.json', import.meta.url)));

/** The channel that the recordings were made with. */
const channels = {
  'todo:*list': channel({
    authorize: ({ match, params }) => match.list !== 'private' || params.token === 'ok',
    state: ({ match, reject }) =>
      match.list === 'broken' ? reject('cannot load') : { todos: ['Add an item'] },
    events: {
      'add-todo': ({ todo }, { state }) => state.todos.push(todo),
      ping(_, { emit }) {
        emit('pong', { n: 1 });
        emit('toast', { text: 'hi' });
      },
      set(payload, { state }) {
        for (const key of Object.keys(state)) delete state[key];
        Object.assign(state, payload);
      },
      crash() {
        throw new Error('secret');
      },
    },
  }),
};

/** Our patches for these are smaller, or correct, so they are judged by the state that they give. */
const OWN_DIFF = ['list-patches', 'odd-keys', 'null-in-list', 'list-becomes-object'];

describe('the recordings of a LiveState server', () => {
  it.each(recordings.filter(({ name }) => name !== 'handler-crashes'))('$name', async ({ name, frames }) => {
    const client = await rawClient((await start(channels, { maxVersion: 5 })).url);
    let state, wanted;
    for (const { client: sent, server: recorded } of frames) {
      if (sent) {
        client.send(...sent);
        wanted = sent[4];
        continue;
      }
      const frame = await client.next();
      if (frame[3] === 'state:change') state = frame[4].state;
      if (frame[3] === 'state:patch' && OWN_DIFF.includes(name)) {
        expect((state = applyPatch(state, frame[4].patch))).toEqual(wanted);
        frame[4].patch = recorded[4].patch;
      }
      expect(frame).toEqual(recorded);
    }
    client.send(null, 'last', 'phoenix', 'heartbeat', {});
    expect((await client.next())[1]).toBe('last');
  });

  it('handler-crashes: the visitor gets an error, and stays joined', async () => {
    const { url, log } = await start(channels);
    const client = await rawClient(url);
    await client.join('todo:all');
    client.send('1', '2', 'todo:all', 'lvs_evt:crash', {});
    client.send('1', '3', 'todo:all', 'lvs_evt:add-todo', { todo: 'x' });
    const [, , , event, payload] = await client.next();
    expect([event, JSON.stringify(payload).includes('secret')]).toEqual(['error', false]);
    expect((await client.next())[4]).toEqual({
      patch: [{ op: 'add', path: '/todos/1', value: 'x' }],
      version: 1,
    });
    expect(log.join()).toContain('secret');
  });
});

describe('stock clients', () => {
  it.each([
    ['WebSocket', WebSocket],
    ['long polling', LongPoll],
  ])('phoenix, over %s', async (_, transport) => {
    const socket = new Socket((await start(channels)).url.replace('http', 'ws'), { transport });
    onTestFinished(() => socket.disconnect());
    socket.connect();
    const todos = socket.channel('todo:all');
    const patched = new Promise((resolve) => todos.on('state:patch', resolve));
    todos.join();
    todos.push('lvs_evt:add-todo', { todo: 'Mjölk\n' });
    expect(await patched).toEqual({ patch: [{ op: 'add', path: '/todos/1', value: 'Mjölk\n' }], version: 1 });
  });

  it('phx-live-state', async () => {
    const url = (await start(channels)).url.replace('http', 'ws');
    const live = new StockLiveState({
      url,
      topic: 'todo:all',
      socketOptions: { transport: WebSocket, timeout: 5000 },
    });
    onTestFinished(() => live.disconnect());
    live.connect();
    await once(live.eventTarget, 'livestate-change');
    for (const rows of [
      [{ id: 1 }, { id: 2 }, { id: 3 }],
      [{ id: 3 }, { id: 1, n: 1 }, { id: 4 }, { id: 2 }],
    ]) {
      live.pushEvent('set', { rows });
      await once(live.eventTarget, 'livestate-change');
      expect(live.state).toEqual({ rows });
    }
    const pong = new Promise((resolve) => live.addEventListener('pong', resolve));
    live.pushEvent('ping', {});
    expect((await pong).detail).toEqual({ n: 1 });
  });
});
