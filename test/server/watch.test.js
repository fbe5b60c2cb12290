import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join as joinPath } from 'node:path';
import { expect, it } from 'vitest';
import { cli, folderWith } from '../support/process.js';
import { join, when } from '../support/wire.js';

const channels = (more, extension) => `import { step } from './lib/step.${extension}';
  export default { test: { ${more}, events: { add: (_, { shared }) => (shared.count += step) } } };`;

it.each(['ts', 'mjs'])(
  'serve --watch reloads channels.%s and its imports, and outlives a mistake',
  async (extension) => {
    const [main, step] = [`channels.${extension}`, `lib/step.${extension}`];
    const cwd = folderWith({
      [main]: channels('shared: () => ({ count: 0 })', extension),
      [step]: 'export const step = 1',
    });
    const server = cli(['serve', main, '--watch'], { cwd });
    const live = await join(`${await server.ready}/live_state`, 'test');
    const add = () => live.pushEvent('add').then(() => live.state);
    let saves = 0;
    function save(name, text) {
      writeFileSync(joinPath(cwd, 'saving'), text);
      renameSync(joinPath(cwd, 'saving'), joinPath(cwd, name));
      return server.printed(new RegExp(`(.*?(Reloaded|keeps running)){${++saves}}`, 's'));
    }
    await add();
    await save(step, 'export const step = 10');
    expect(await add()).toEqual({ count: 11 });

    expect((await save(step, 'export const step = ;'))[0]).toMatch(/did not load.*keeps running/s);
    expect(await add()).toEqual({ count: 21 });
    await save(step, 'export const step = 100');
    expect((await save(main, channels('shard: 1', extension)))[0]).toContain('"shard" is not an option');
    await save(
      main,
      channels('shared: () => ({ count: 0, theme: "dark" }), state: () => ({ mine: 0 })', extension),
    );
    expect(await add()).toEqual({ count: 121, theme: 'dark', mine: 0 });

    rmSync(joinPath(cwd, 'lib'), { recursive: true });
    await server.printed(new RegExp(`(.*?(Reloaded|keeps running)){${++saves}}`, 's'));
    mkdirSync(joinPath(cwd, 'lib'));
    await save(step, 'export const step = 100');

    // A room that must be built anew starts from its first state, and the page follows.
    await save(main, channels('shared: () => ({ count: 0 }), presence: () => ({})', extension));
    await when(live, ({ state }) => state.presence);
    expect((await add()).count).toBe(100);
  },
);

it('serve --watch takes up a new fetch, and cleans up before it starts again', async () => {
  const file = (name) => `export default { a: {} };
    export const options = {
      fetch: () => new Response('${name}'),
      start() { console.log('start ${name}'); return () => console.log('stop ${name}'); },
    };`;
  const cwd = folderWith({ 'channels.ts': file('one') });
  const server = cli(['serve', 'channels.ts', '--watch'], { cwd });
  const origin = await server.ready;
  expect(await (await fetch(origin)).text()).toBe('one');
  writeFileSync(joinPath(cwd, 'channels.ts'), file('two'));
  await server.printed(/Reloaded/);
  expect(await (await fetch(origin)).text()).toBe('two');
  server.child.kill('SIGTERM');
  expect((await server.exited).output.match(/^st\w+ \w+/gm)).toEqual([
    'start one',
    'stop one',
    'start two',
    'stop two',
  ]);
});

it('serve --watch lets a task go on with the code that started it', async () => {
  const withMark = (mark) => `export default { test: {
    state: () => ({ text: '' }),
    events: { go: (_, { task }) => task('write', async ({ update }) => {
      for (;;) await update(({ state }) => (state.text += '${mark}')).then(() => new Promise((go) => setTimeout(go, 5)));
    }) },
  } };`;
  const cwd = folderWith({ 'channels.mjs': withMark('a') });
  const server = cli(['serve', 'channels.mjs', '--watch'], { cwd });
  const live = await join(`${await server.ready}/live_state`, 'test');
  await live.pushEvent('go');
  writeFileSync(joinPath(cwd, 'channels.mjs'), withMark('b'));
  await server.printed(/Reloaded/);
  const { length } = live.state.text;
  await when(live, ({ state }) => state.text.length > length + 3);
  expect(live.state.text).toMatch(/^a+$/);
  await live.pushEvent('go');
  await when(live, ({ state }) => state.text.endsWith('b'));
});
