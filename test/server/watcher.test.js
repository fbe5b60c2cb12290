import { expect, it, onTestFinished, vi } from 'vitest';
import { afterFlush, batch, track, wake, Watcher } from '../../src/state/watcher.ts';

it('runs the other watchers and tasks when one throws', () => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  onTestFinished(() => logged.mockRestore());
  const readers = new Map();
  let ran = [];
  let broken;
  function step(name) {
    if (name.startsWith(broken)) throw new Error(name);
    ran.push(name);
  }
  ['outer', 'bad watcher', 'inner'].forEach((name, depth) => {
    const watcher = new Watcher(depth, () => {
      track(readers, 'key');
      step(name);
    });
    watcher.run();
  });
  function change() {
    ran = [];
    batch(() => {
      wake(readers, 'key');
      for (const name of ['bad task', 'task']) afterFlush(() => step(name));
    });
    return ran;
  }

  broken = 'bad';
  expect(change()).toEqual(['outer', 'inner', 'task']);
  expect(logged.mock.calls.map(([, error]) => error.message)).toEqual(['bad watcher', 'bad task']);
  broken = 'none';
  expect(change()).toEqual(['outer', 'bad watcher', 'inner', 'bad task', 'task']);
});
