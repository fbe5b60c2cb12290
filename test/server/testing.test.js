import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { openRoom, serve } from '../support/channels.js';

const counter = {
  authorize: ({ params }) => !params.banned,
  shared: () => ({ count: 0 }),
  state: () => ({ mine: 0 }),
  events: {
    add: (_, { shared, state, room }) => (
      shared.count++,
      state.mine++,
      room.emit('added', { count: shared.count })
    ),
    later: (_, { broadcast }) => broadcast('room:a', 'slow'),
    crash: () => JSON.parse('{'),
  },
  messages: {
    slow: async (_, { emit }) => (await new Promise((resolve) => setTimeout(resolve, 30)), emit('late')),
  },
};

describe('the test client', () => {
  it('shows in a failure who it was, and what did arrive', async () => {
    const ann = await serve({ counter }, { timeoutMs: 20 }).join('counter', { name: 'ann' });
    await ann.send('add');
    await ann.send('crash').catch(() => {});
    const seen = /ann.*State: { count: 1, mine: 1 }.*Emitted:.*'added'.*logged: The event "crash"/s;
    await expect(ann.expectState({ count: 2 })).rejects.toThrow(seen);
    await expect(ann.expectState((state) => state.no.such)).rejects.toThrow(seen);
    await expect(ann.expectEmit('added', { count: 2 })).rejects.toThrow(seen);
    await expect(ann.expectNoEmit('added')).rejects.toThrow(seen);
    expect(await ann.expectEmit('added')).toEqual({ count: 1 });
    await ann.expectNoEmit('added');
  });

  it('waits for running handlers before it says that nothing came', async () => {
    const { live } = await openRoom(counter);
    await live.send('later');
    await expect(live.expectNoEmit('late')).rejects.toThrow('not to get "late"');
  });

  it('cuts and restores one visitor, who resumes within the grace time and not after it', async () => {
    const { live, visit, advance } = await openRoom(counter);
    const other = await visit();
    const unanswered = live.send('add');
    live.cut();
    const unsent = live.send('add');
    await other.send('add');
    expect([live.status, live.state.count, other.state.count]).toEqual(['offline', 0, 2]);
    await advance(119_000);
    await Promise.all([live.restore(), unanswered, unsent]);
    expect(live.state).toEqual({ count: 3, mine: 2 });
    live.cut();
    await advance(121_000);
    await live.restore();
    expect(live.state).toEqual({ count: 3, mine: 0 });
  });

  it('rejects a refused join', async () => {
    await expect((await openRoom(counter)).visit('room:a', { banned: true })).rejects.toMatchObject({
      code: 'refused',
    });
  });

  it('works under a runner’s fake timers', async () => {
    vi.useFakeTimers({ toFake: ['setTimeout', 'setInterval', 'setImmediate', 'Date'] });
    onTestFinished(() => vi.useRealTimers());
    const { live } = await openRoom(counter);
    await live.send('add');
    expect(live.state.count).toBe(1);
  });

  it('works with no runner at all, and lets the process end', async () => {
    const script = `import { testServer } from 'live-template-kit/testing';
      const { join } = testServer({ a: { state: () => ({ n: 1 }), join: ({ every }) => every(5, 'x'), messages: { x() {} } } });
      console.log((await join('a')).state.n);`;
    expect(
      (await promisify(execFile)(process.execPath, ['--input-type=module', '-e', script])).stdout,
    ).toContain('1');
  });
});
