import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as pause } from 'node:timers/promises';
import { vi } from 'vitest';
import { folderWith } from './process.js';

// The part of Playwright's `Page` that the form tests use, over WebDriver. Keys and clicks are real input.

const ELEMENT_ID = 'element-6066-11e4-a52e-4f735466cecf';
const KEYS = { Backspace: '\uE003', Tab: '\uE004', Enter: '\uE007', End: '\uE010', ArrowLeft: '\uE012' };
/** WebKit counts clicks on one spot as a double click, unless they are further apart than this. */
const DOUBLE_CLICK_MS = 600;

const eventually = (attempt) => vi.waitUntil(attempt, { timeout: 50_000, interval: 20 });

/** Runs in the page. Knows Playwright's `>> nth=` and `:has-text()`, and looks one shadow root deep. */
function findAll(selector) {
  const [, css, text, nth] = /^(.*?)(?::has-text\("(.*)"\))?(?: >> nth=(\d+))?$/.exec(selector);
  let found = [...document.querySelectorAll(css)];
  const [, host, inner] = /^([\w[\]=-]+) (\w+)$/.exec(css) ?? [];
  if (host && !found.length) {
    found = [...document.querySelectorAll(host)].flatMap(({ shadowRoot }) => [
      ...(shadowRoot?.querySelectorAll(inner) ?? []),
    ]);
  }
  if (text) found = found.filter((element) => element.textContent.includes(text));
  return nth ? found.slice(nth, Number(nth) + 1) : found;
}

/** Runs in the page. The middle of an element, once it stands still and a click there would reach it. */
async function clickablePoint(element) {
  element.scrollIntoViewIfNeeded();
  const middle = () => {
    const { x, y, width, height } = element.getBoundingClientRect();
    return { x: Math.round(x + width / 2), y: Math.round(y + height / 2) };
  };
  const before = middle();
  await new Promise(requestAnimationFrame);
  const { x, y } = middle();
  const isOnTop = element.getRootNode().elementsFromPoint(x, y).includes(element);
  return x === before.x && y === before.y && isOnTop && !element.disabled && { x, y };
}

/** Runs in the page. */
function recordProblems() {
  window.problems = [];
  addEventListener('error', ({ message }) => window.problems.push(message));
  addEventListener('unhandledrejection', ({ reason }) => window.problems.push(String(reason)));
  console.error = (...parts) => window.problems.push(parts.join(' '));
}

export class WebKitPage {
  /** The page's errors, up to the last command. */
  problems = [];
  #send;
  #initScripts = [`(${recordProblems})()`];
  #onDialog;
  #lastClick = 0;

  keyboard = {
    press: (key) => this.#pressKeys([KEYS[key] ?? key]),
    type: (text, { delay } = {}) => this.#pressKeys([...text], delay),
  };

  constructor(send) {
    this.#send = send;
  }

  addInitScript(script) {
    this.#initScripts.push(typeof script === 'string' ? script : `(${script})()`);
  }

  /** WebDriver cannot run a script before a page's own, so the page is written into an empty one on its origin. */
  async goto(url) {
    const html = await (await fetch(url)).text();
    await this.#send('POST', '/url', { url: new URL('/other.html', url) });
    await this.evaluate(
      ([html, scripts]) => {
        document.open();
        for (const script of scripts) window.eval(script);
        document.write(html);
        document.close();
      },
      [html, this.#initScripts],
    );
  }

  close() {
    return this.#send('POST', '/url', { url: 'about:blank' });
  }

  on(event, listener) {
    if (event !== 'dialog') throw new Error(`WebKitPage has no "${event}" event.`);
    this.#onDialog = listener;
  }

  async evaluate(work, ...args) {
    const [result, problems] = await this.#send('POST', '/execute/sync', {
      script: `return (async () => [await (${work})(...arguments), window.problems?.splice(0) ?? []])()`,
      args,
    });
    this.problems.push(...problems);
    return result;
  }

  $$eval(selector, work) {
    return this.evaluate(`(selector) => (${work})((${findAll})(selector))`, selector);
  }

  /** Waits for the element, and calls `work` with it in the page. */
  async $eval(selector, work, ...args) {
    const withFirst = `async (selector, ...args) => {
      const [element] = (${findAll})(selector);
      return element && [await (${work})(element, ...args)];
    }`;
    const [result] = await eventually(() => this.evaluate(withFirst, selector, ...args));
    return result;
  }

  waitForFunction(holds, ...args) {
    return eventually(() => this.evaluate(holds, ...args));
  }

  waitForSelector(selector, { state }) {
    const holds = {
      attached: (found) => found.length > 0,
      hidden: (found) => !found[0]?.checkVisibility(),
    }[state];
    return eventually(() => this.$$eval(selector, holds));
  }

  locator(selector) {
    return {
      nth: (index) => this.locator(`${selector} >> nth=${index}`),
      count: () => this.$$eval(selector, (found) => found.length),
      allTextContents: () => this.$$eval(selector, (found) => found.map((element) => element.textContent)),
      evaluate: (work) => this.$eval(selector, work),
      blur: () => this.$eval(selector, (element) => element.blur()),
      click: () => this.click(selector),
      press: (key) => this.press(selector, key),
      pressSequentially: (text, options) =>
        this.focus(selector).then(() => this.keyboard.type(text, options)),
    };
  }

  inputValue = (selector) => this.$eval(selector, (field) => field.value);
  isChecked = (selector) => this.$eval(selector, (field) => field.checked);
  textContent = (selector) => this.$eval(selector, (element) => element.textContent);
  innerText = (selector) => this.$eval(selector, (element) => element.innerText);
  getAttribute = (selector, name) =>
    this.$eval(selector, (element, name) => element.getAttribute(name), name);
  focus = (selector) => this.$eval(selector, (element) => element.focus());
  click = (selector) => this.#click(selector, 1);
  dblclick = (selector, { delay }) => this.#click(selector, 2, delay);

  async check(selector) {
    if (!(await this.isChecked(selector))) await this.click(selector);
  }

  async press(selector, key) {
    await this.focus(selector);
    await this.keyboard.press(key);
  }

  /** Types over what the field holds. */
  async fill(selector, text) {
    await this.$eval(selector, (field) => {
      field.focus();
      if (field.select) field.select();
      else getSelection().selectAllChildren(field);
    });
    await this.keyboard.type(text);
  }

  /** Only keyboard events. */
  dispatchEvent(selector, type, init) {
    const dispatch = (element, type, init) => element.dispatchEvent(new KeyboardEvent(type, init));
    return this.$eval(selector, dispatch, type, { bubbles: true, cancelable: true, composed: true, ...init });
  }

  async setInputFiles(selector, { name, buffer }) {
    const file = join(folderWith(), name);
    writeFileSync(file, buffer);
    const field = await this.$eval(selector, (element) => element);
    await this.#send('POST', `/element/${field[ELEMENT_ID]}/value`, { text: file });
  }

  #pressKeys(keys, delay = 0) {
    const actions = keys.flatMap((value) => [
      { type: 'keyDown', value },
      { type: 'keyUp', value },
      ...(delay ? [{ type: 'pause', duration: delay }] : []),
    ]);
    return this.#send('POST', '/actions', { actions: [{ type: 'key', id: 'keyboard', actions }] });
  }

  async #click(selector, count, delay = 0) {
    await pause(Math.max(0, this.#lastClick + DOUBLE_CLICK_MS - Date.now()));
    const point = await eventually(() => this.$eval(selector, clickablePoint));
    const click = [
      { type: 'pointerDown', button: 0 },
      { type: 'pause', duration: delay },
      { type: 'pointerUp', button: 0 },
    ];
    const actions = [{ type: 'pointerMove', duration: 0, ...point }, ...Array(count).fill(click).flat()];
    await this.#send('POST', '/actions', { actions: [{ type: 'pointer', id: 'mouse', actions }] });
    this.#lastClick = Date.now();
    if (this.#onDialog) await this.#answerDialog();
  }

  async #answerDialog() {
    const message = await eventually(() => this.#send('GET', '/alert/text').catch(() => undefined));
    await this.#onDialog({
      message: () => message,
      accept: () => this.#send('POST', '/alert/accept'),
      dismiss: () => this.#send('POST', '/alert/dismiss'),
    });
  }
}
