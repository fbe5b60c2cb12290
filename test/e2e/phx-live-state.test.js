import { build } from 'esbuild';
import { channel } from 'live-template-kit/server';
import { beforeAll, describe, expect, it } from 'vitest';
import { root } from '../../scripts/shell.js';
import { texts, useBrowser } from '../support/browser.js';
import { folderWith } from '../support/process.js';
import { start } from '../support/wire.js';

const open = useBrowser();

const ELEMENTS = `
  import LiveState, { liveState, liveStateProperty } from 'phx-live-state';
  import { LitElement } from 'lit';
  import { LiveController } from 'live-template-kit/lit';
  customElements.define('lit-consumer', class extends LitElement {
    live = new LiveController(this, { context: 'counter' });
    firstUpdated() { this.onclick = () => this.live.pushEvent('add', { by: 2 }); }
    updated() { this.title = this.live.status + this.live.state?.count; }
    render() { return 'Add'; }
  });
  const config = { url: '/live_state', topic: 'counter' };
  window.theirs = (topic) => new LiveState({ ...config, topic });
  function define(name, options) {
    class Counter extends HTMLElement {
      constructor() {
        super();
        this.onclick = () => this.dispatchEvent(new CustomEvent('add', { detail: { by: 1 } }));
        this.addEventListener('added', ({ detail }) => (this.title = detail.by));
      }
      set count(count) { this.textContent = 'n' + count; }
    }
    liveStateProperty('users[0].name')(Counter.prototype, 'user');
    const events = { send: ['add'], receive: ['added'] };
    liveState({ properties: ['count'], attributes: ['label'], events, ...options })(Counter);
    customElements.define(name, Counter);
  }
  define('their-consumer', { context: 'counter' });
  define('their-provider', { ...config, provide: { scope: window, name: 'counter' } });`;

const CONTENT = `<template><button :text="'n' + count" :onclick="sendEvent('add', { by: 1 })"></button></template>`;
const OUR_PROVIDER =
  '<live-template url="/live_state" topic="counter" provide-context="counter"></live-template>';
const OUR_CONSUMER = `<live-template consume-context="counter">${CONTENT}</live-template>`;
const THEIR_PROVIDER = '<their-provider></their-provider>';
const THEIR_CONSUMER = '<their-consumer></their-consumer>';

let script;
beforeAll(async () => {
  const stdin = { contents: ELEMENTS, resolveDir: root };
  script = (await build({ stdin, bundle: true, format: 'esm', write: false })).outputFiles[0].text;
});

/** Takes the steps in order, each a script to load or markup to add. */
async function run(...steps) {
  const counter = channel({
    state: () => ({ count: 0, label: 'Clicks', users: [{ name: 'Ann' }] }),
    events: {
      add({ by }, { state, emit }) {
        state.count += by;
        emit('added', { by });
      },
    },
  });
  const files = { 'index.html': '<!doctype html><body></body>', 'theirs.js': script };
  const server = await start({ counter }, { static: folderWith(files) });
  const page = await open(server.origin);
  const errors = [];
  page.on('pageerror', (error) => errors.push(error));
  const add = (html) => page.evaluate((html) => document.body.insertAdjacentHTML('beforeend', html), html);
  for (const step of steps)
    await (step.startsWith('<') ? add(step) : page.evaluate(`import('${step}').then(() => {})`));
  return { page, add, errors, visitors: async () => (await server.health()).visitors };
}

const [OURS, THEIRS] = ['/live-template.js', '/theirs.js'];

describe('the tag provides, and @liveState consumes', () => {
  it.each([
    ['the provider first', [OURS, THEIRS, OUR_PROVIDER, THEIR_CONSUMER]],
    ['the consumer first', [OURS, THEIRS, THEIR_CONSUMER, OUR_PROVIDER]],
    ['their script first', [THEIR_CONSUMER + OUR_PROVIDER, THEIRS, OURS]],
    ['our script first', [THEIR_CONSUMER + OUR_PROVIDER, OURS, THEIRS]],
  ])('%s', async (_, steps) => {
    const { page, add, errors, visitors } = await run(...steps);
    await texts(page, 'their-consumer').toEqual(['n0']);
    await page.click('their-consumer');
    await texts(page, 'their-consumer').toEqual(['n1']);
    const seen = (element) => [element.title, element.user, element.getAttribute('label')];
    expect(await page.$eval('their-consumer', seen)).toEqual(['1', 'Ann', 'Clicks']);

    // One that goes leaves the connection up, and one that comes late has the state.
    await page.$eval('their-consumer', (element) => element.remove());
    await add(THEIR_CONSUMER + OUR_CONSUMER);
    await texts(page, 'their-consumer, button').toEqual(['n1', 'n1']);
    await page.$eval('their-consumer', (element) => document.body.append(element));
    await page.click('their-consumer');
    await texts(page, 'their-consumer, button').toEqual(['n2', 'n2']);
    expect([errors, await visitors()]).toEqual([[], 1]);
  });
});

describe('@liveState provides, and the tag consumes', () => {
  it.each([
    ['the provider first', [OURS, THEIRS, THEIR_PROVIDER, OUR_CONSUMER]],
    ['the consumer first', [OURS, OUR_CONSUMER, THEIRS, THEIR_PROVIDER]],
  ])('%s', async (_, steps) => {
    const { page, add, errors, visitors } = await run(...steps);
    await texts(page, 'button').toEqual(['n0']);
    await page.evaluate(() => {
      window.heard = [];
      for (const type of ['added', 'livestate-patch'])
        document.querySelector('live-template').addEventListener(type, () => window.heard.push(type));
    });
    await page.click('button');
    await texts(page, 'their-provider, button').toEqual(['n1', 'n1']);
    expect(await page.evaluate(() => window.heard)).toEqual(['added', 'livestate-patch']);
    await add(OUR_CONSUMER);
    await texts(page, '[status=live] button:not([aria-busy])').toEqual(['n1', 'n1']);
    expect(await visitors()).toBe(1);

    await page.$eval('their-provider', (element) => element.remove());
    await texts(page, '[status=offline] button').toEqual(['n1', 'n1']);
    await add(THEIR_PROVIDER);
    await texts(page, '[status=live] button').toEqual(['n0', 'n0']);
    expect(errors).toEqual([]);
  });
});

it('@liveState provides, and LiveController consumes', async () => {
  const { page } = await run(THEIRS, '<lit-consumer></lit-consumer>', THEIR_PROVIDER);
  await page.click('[title=live0]');
  await page.waitForSelector('[title=live2]');
  await texts(page, 'their-provider').toEqual(['n2']);
});

describe('their LiveState, assigned to the tag', () => {
  async function assign(topic) {
    const { page } = await run(OURS, THEIRS, `<live-template>${CONTENT}</live-template>`);
    await page.$eval(
      'live-template',
      (element, topic) => {
        window.failed = new Promise((resolve) =>
          element.addEventListener(
            'livestate-error',
            ({ detail }) => detail.code !== 'config' && resolve(detail.code),
          ),
        );
        element.liveState = window.theirs(topic);
        element.connectLiveState();
      },
      topic,
    );
    return page;
  }

  it('renders and sends', async () => {
    const page = await assign('counter');
    await page.click('button');
    await texts(page, 'button').toEqual(['n1']);
  });

  it('shows a refusal', async () => {
    const page = await assign('nope');
    const error = await page.evaluate(() => window.failed);
    expect([error, await page.getAttribute('live-template', 'status')]).toEqual(['unknown-topic', 'error']);
  });
});
