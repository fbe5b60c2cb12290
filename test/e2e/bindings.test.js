import { build } from 'esbuild';
import { channel } from 'live-template-kit/server';
import { describe, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { documentWith, texts, useBrowser } from '../support/browser.js';
import { folderWith } from '../support/process.js';
import { join, start } from '../support/wire.js';

const open = useBrowser();

/** Bundles an app with the real library, and opens it against a real server. */
async function run(code, body = '') {
  const contents = `const counter = { url: '/live_state', topic: 'counter:a' };\n${code}`;
  const { outputFiles } = await build({
    stdin: { contents, loader: 'jsx', resolveDir: root },
    bundle: true,
    format: 'esm',
    jsx: 'automatic',
    write: false,
  });
  const joins = [];
  const counter = channel({
    shared: ({ match }) => ({ count: 0, label: match.name }),
    join: ({ topic }) => joins.push(topic),
    events: {
      set: (values, { shared }) => Object.assign(shared, values),
      add: (_, { shared }) => shared.count++,
      no: (_, { reject }) => reject('No'),
    },
  });
  const files = {
    'index.html': documentWith(`${body}<script type="module" src="app.js"></script>`),
    'app.js': outputFiles[0].text,
  };
  const server = await start({ 'counter:*name': counter }, { static: folderWith(files) });
  const visitors = () => expect.poll(async () => (await server.health()).visitors);
  return { ...server, joins, visitors, page: await open(server.origin) };
}

describe('/lit', () => {
  const ELEMENT = `import { html, LitElement } from 'lit'; import { LiveController } from 'live-template-kit/lit';
    customElements.define('my-counter', class extends LitElement {
      live = new LiveController(this, this.hasAttribute('context') ? { context: 'counter' } : counter);
      render() { return html\`<button @click=\${() => this.live.pushEvent('add')}>\${this.live.status} \${this.live.state?.label}\${this.live.state?.count}</button>\`; }
    });`;

  it('connects while its element is in the page, and can change its topic', async () => {
    const { page, joins, visitors } = await run(
      ELEMENT,
      '<my-counter></my-counter><my-counter></my-counter>',
    );
    await page.locator('button').first().click();
    await texts(page, 'button').toEqual(['live a1', 'live a1']);
    await page.evaluate(() => document.body.append(document.querySelector('my-counter')));
    await page.evaluate(() =>
      document.querySelector('my-counter').live.connect({ url: '/live_state', topic: 'counter:b' }),
    );
    await texts(page, 'button').toEqual(['live b0', 'live a1']);
    await page.evaluate(() => document.body.replaceChildren());
    await visitors().toBe(0);
    expect([joins, page.problems]).toEqual([['counter:a', 'counter:b'], []]);
  });

  it('takes the context of a tag', async () => {
    const tag =
      '<live-template url="/live_state" topic="counter:c" provide-context="counter"><b :text="count"></b></live-template>';
    const { page, joins } = await run(ELEMENT, `<my-counter context></my-counter>${tag}`);
    await page.getByText('live c0').click();
    await texts(page, 'button, b').toEqual(expect.arrayContaining(['live c1', '1']));
    expect([joins, page.problems]).toEqual([['counter:c'], []]);
  });
});

describe('/react', () => {
  const REACT = `import { StrictMode, useEffect } from 'react'; import { createRoot } from 'react-dom/client'; import { useLiveState } from 'live-template-kit/react';
    window.root = createRoot(document.body.appendChild(document.createElement('div')));`;

  it('joins once under StrictMode, and renders only the components whose selection changed', async () => {
    const { page, joins, url, visitors } = await run(`${REACT} window.labelRenders = 0;
      function Count() { const [state, pushEvent, status] = useLiveState(counter); return <button onClick={() => pushEvent('add')}>{status} {state?.count}</button>; }
      function Label() { const [picked] = useLiveState({ ...counter }, ({ label }) => ({ label })); window.labelRenders++; return <b>{picked?.label}</b>; }
      root.render(<StrictMode><Count /><Label /></StrictMode>);`);
    await texts(page, 'button, b').toEqual(['live 0', 'a']);
    const renders = await page.evaluate(() => window.labelRenders);
    await page.click('button');
    await texts(page, 'button').toEqual(['live 1']);
    expect([await page.evaluate(() => window.labelRenders), joins]).toEqual([renders, ['counter:a']]);
    await (await join(url, 'counter:a')).pushEvent('set', { label: 'new' });
    await texts(page, 'b').toEqual(['new']);
    await page.evaluate(() => window.root.unmount());
    await visitors().toBe(1);
    expect(page.problems).toEqual([]);
  });

  it('takes an inline params function and a new topic, and delivers an event sent before it subscribed', async () => {
    const { page, joins } = await run(`${REACT}
      function Child({ pushEvent }) { useEffect(() => void pushEvent('add'), [pushEvent]); }
      function App({ topic }) { const [state, pushEvent] = useLiveState({ ...counter, topic, params: () => ({}) }); return <b>{state?.label}{state?.count}<Child pushEvent={pushEvent} /></b>; }
      (window.show = (topic) => root.render(<App topic={topic} />))('counter:a');`);
    await texts(page, 'b').toEqual(['a1']);
    await page.evaluate(() => window.show('counter:b'));
    await texts(page, 'b').toEqual(['b1']);
    expect([joins, page.problems]).toEqual([['counter:a', 'counter:b'], []]);
  });
});

it('/mobx mirrors keys beside local and computed fields, sends events, and joins and leaves', async () => {
  const { page, visitors } = await run(
    `import { autorun, computed, makeObservable, observable, runInAction } from 'mobx'; import { LiveViewModel } from 'live-template-kit/mobx';
    class Counter extends LiveViewModel {
      count = -1; name = ''; times = 2; problem = '';
      constructor() { super(counter); this.mirror({ count: 'count', name: 'label' }); makeObservable(this, { times: observable, problem: observable, total: computed }); }
      get total() { return this.count * this.times; }
      add() { return this.pushEvent('add'); }
      onError(error) { this.problem = error.message; }
    }
    Object.assign(window, { model: new Counter(), names: [], runInAction });
    autorun(() => names.push(model.name));
    autorun(() => (document.querySelector('b').textContent = [model.status, model.total, model.problem].join()));`,
    '<b></b>',
  );
  await texts(page, 'b').toEqual(['offline,-2,']);
  await page.evaluate(() => (window.model.join(), window.model.add()));
  await page.evaluate(
    () => void (window.runInAction(() => (window.model.times = 5)), window.model.pushEvent('no')),
  );
  await texts(page, 'b').toEqual(['live,5,No']);
  await expect(page.evaluate(() => (window.model.count = 9))).rejects.toThrow('read-only');
  await page.evaluate(() => window.model.leave());
  await visitors().toBe(0);
  await texts(page, 'b').toEqual(['offline,5,No']);
  expect([await page.evaluate(() => window.names), page.problems]).toEqual([['', 'a'], []]);
});
