const { relay, bundle } = document.documentElement.dataset;
export const kit = await import(bundle);
export const bundleUrl = bundle;
export const isCsp = bundle.includes('csp');
export { expect } from 'chai';

export const once = (target, type) =>
  new Promise((resolve) => target.addEventListener(type, resolve, { once: true }));
export const nextTask = () => new Promise((resolve) => setTimeout(resolve));
export const fixture = async (name) => (await fetch(`/test/fixtures/${name}.json`)).json();
export const textOf = (element) => element.textContent.replace(/\s+/g, ' ').trim();

/** Resolves when the page has changed so that `holds` is true. */
export function until(holds) {
  return new Promise((resolve) => {
    const check = () => holds() && (observer.disconnect(), resolve());
    const observer = new MutationObserver(check);
    observer.observe(document, { subtree: true, childList: true, attributes: true, characterData: true });
    check();
  });
}

/** What was logged with console.error during the current test. */
export const logged = [];
console.error = (message) => logged.push(String(message));

const cleanUps = [];
afterEach(async () => {
  for (const cleanUp of cleanUps.splice(0).reverse()) cleanUp();
  await nextTask();
  logged.length = 0;
});

export function add(html, parent = document.body) {
  const container = document.createElement('div');
  container.innerHTML = html;
  parent.append(container);
  cleanUps.push(() => container.remove());
  return container;
}

/** A plain LiveState server that the test plays by hand. */
export async function puppet() {
  const url = `${relay}/${crypto.randomUUID()}`;
  const control = new WebSocket(`${url}/control`);
  const changed = new EventTarget();
  const inbox = [];
  const sockets = new Set();
  let heldAnswers;
  control.onmessage = ({ data }) => {
    const { id, frame, opened, closed } = JSON.parse(data);
    if (opened) sockets.add(id);
    if (closed) sockets.delete(id);
    if (frame?.[3] === 'heartbeat') {
      const answer = [id, [null, frame[1], 'phoenix', 'phx_reply', { status: 'ok', response: {} }]];
      if (heldAnswers) heldAnswers.push(answer);
      else send(...answer);
    } else if (frame) inbox.push({ id, frame });
    changed.dispatchEvent(new Event('change'));
  };
  const send = (id, frame) => control.send(JSON.stringify({ id, frame }));
  const when = async (holds) => {
    while (!holds()) await once(changed, 'change');
  };
  await once(control, 'open');
  cleanUps.push(() => control.close());

  /** Takes the next frame whose event starts with `prefix`. */
  async function next(prefix = '') {
    const find = () => inbox.findIndex(({ frame }) => frame[3].startsWith(prefix));
    await when(() => find() >= 0);
    return inbox.splice(find(), 1)[0];
  }

  /** Answers the next join, and gives it `state` if there is one. */
  async function accept(state) {
    const { id, frame } = await next('phx_join');
    const [joinRef, ref, topic, , params] = frame;
    let version = 0;
    const push = (event, payload) => send(id, [joinRef, null, topic, event, payload]);
    send(id, [joinRef, ref, topic, 'phx_reply', { status: 'ok', response: {} }]);
    if (state) push('state:change', { state, version });
    return {
      id,
      topic,
      params,
      push,
      patch: (patch) => push('state:patch', { patch, version: ++version }),
      state: (whole) => push('state:change', { state: whole, version }),
      cut: () => send(id),
    };
  }

  /** The next event, as [name, payload]. */
  async function event() {
    const { frame } = await next('lvs_evt:');
    return [frame[3].slice('lvs_evt:'.length), frame[4]];
  }

  /** Plays a long way to the server: heartbeats get no answer until the returned function runs. */
  function holdHeartbeats() {
    const held = (heldAnswers = []);
    return () => {
      heldAnswers = undefined;
      for (const answer of held) send(...answer);
    };
  }

  return { url, inbox, sockets, send, when, next, accept, event, holdHeartbeats };
}

/** A live element with this template and first state. `patch` and `set` resolve when they are on screen. */
export async function live(template, state = {}, { attributes = '', bare = false, server } = {}) {
  server ??= await puppet();
  const content = bare ? template : `<template>${template}</template>`;
  const topic = `test:${crypto.randomUUID()}`;
  const container = add(
    `<live-template url="${server.url}" topic="${topic}" ${attributes}>${content}</live-template>`,
  );
  const element = container.firstElementChild;
  const shown = () => once(element, 'livestate-change').then(nextTask);
  const [join] = await Promise.all([server.accept(state), shown()]);
  return {
    element,
    server,
    join,
    $: (selector) => element.querySelector(selector),
    $$: (selector) => [...element.querySelectorAll(selector)],
    text: () => textOf(element),
    patch: (...operations) => (join.patch(operations), shown()),
    set: (whole) => (join.state(whole), shown()),
  };
}

export const replace = (path, value) => ({ op: 'replace', path, value });

/** The DOM writes that `work` causes. */
export async function writesDuring(element, work) {
  const records = [];
  const observer = new MutationObserver((batch) => records.push(...batch));
  observer.observe(element, { subtree: true, childList: true, attributes: true, characterData: true });
  await work();
  records.push(...observer.takeRecords());
  observer.disconnect();
  return records;
}

export function type(field, text) {
  field.value += text;
  field.dispatchEvent(new InputEvent('input', { bubbles: true, composed: true }));
}
