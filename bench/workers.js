import { fork } from 'node:child_process';
import { once } from 'node:events';

/** Runs a module in a process of its own. `call` runs one of the functions that it passed to `offer`. */
export function startWorker(url) {
  const child = fork(url, { execArgv: ['--expose-gc'] });
  const died = once(child, 'exit').then(([code]) => Promise.reject(new Error(`${url} ended with ${code}`)));
  died.catch(() => {});
  // Colyseus sends messages of its own, for process managers.
  child.on('message', (message) => message.isAnswer && child.emit('answer', message.result));
  return {
    async call(name, ...args) {
      child.send([name, args]);
      return (await Promise.race([once(child, 'answer'), died]))[0];
    },
    stop: () => (child.kill('SIGKILL'), died.catch(() => {})),
  };
}

export function offer(functions) {
  process.on('message', async ([name, args]) =>
    process.send({ isAnswer: true, result: await functions[name](...args) }),
  );
  process.on('disconnect', () => process.exit());
  // No worker outlives the longest benchmark.
  setTimeout(() => process.exit(1), 15 * 60_000);
}
