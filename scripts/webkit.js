import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as pause } from 'node:timers/promises';
import { freePort } from '../test/support/free-port.js';
import { findWebKit } from './browsers.js';

const POLL_MS = 50;

/**
 * Starts WebKitGTK on a display of its own. `send` gives its WebDriver session a command, such as
 * `send('POST', '/url', { url })`. Playwright cannot do this: it drives only its own build of WebKit.
 */
export async function startWebKit() {
  const { driver, browser, xvfb } = findWebKit();
  const children = [];
  const kill = () => children.forEach((child) => child.kill());
  process.on('exit', kill);

  // Xvfb picks a free display and prints its number. It ends by itself when the browser does.
  const display = spawn(xvfb, ['-displayfd', '1', '-terminate', '-screen', '0', '1280x1024x24'], {
    stdio: ['ignore', 'pipe', 'ignore'],
  });
  children.push(display);
  const [number] = await once(display.stdout, 'data');

  const port = await freePort();
  const server = spawn(driver, [`--port=${port}`], {
    stdio: process.env.LOGS ? 'inherit' : 'ignore',
    env: {
      ...process.env,
      DISPLAY: `:${parseInt(number)}`,
      GDK_BACKEND: 'x11',
      // There is no GPU, and imitating one is slow.
      WEBKIT_DISABLE_COMPOSITING_MODE: '1',
    },
  });
  children.push(server);

  async function request(method, path, body = method === 'POST' ? {} : undefined) {
    const response = await fetch(`http://127.0.0.1:${port}${path}`, { method, body: JSON.stringify(body) });
    const { value } = await response.json();
    if (response.ok) return value;
    throw Object.assign(new Error(`WebKit: ${path}: ${value.error}. ${value.message}`), {
      code: value.error,
    });
  }

  // The driver prints nothing when it is ready.
  while (!(await request('GET', '/status').catch(() => false))) {
    if (server.exitCode !== null) throw new Error(`${driver} ended. Run with LOGS=1 to see why.`);
    await pause(POLL_MS);
  }
  const { sessionId } = await request('POST', '/session', {
    capabilities: {
      alwaysMatch: {
        unhandledPromptBehavior: 'ignore',
        'webkitgtk:browserOptions': { binary: browser, args: ['--automation'] },
      },
    },
  });
  const send = (method, path, body) => request(method, `/session/${sessionId}${path}`, body);
  return {
    send,
    async close() {
      await send('DELETE', '').finally(kill);
      process.off('exit', kill);
    },
  };
}

/** A browser launcher for @web/test-runner. It has one window, so it runs one file at a time. */
export function webKitLauncher() {
  let started, activeSession;
  const send = async (...command) => (await (started ??= startWebKit())).send(...command);
  return {
    name: 'WebKit',
    type: 'webdriver',
    concurrency: 1,
    async startSession(session, url) {
      activeSession = session;
      await send('POST', '/url', { url });
    },
    async stopSession() {
      await send('POST', '/url', { url: 'about:blank' });
      activeSession = undefined;
      return {};
    },
    isActive: (session) => session === activeSession,
    getBrowserUrl: () => send('GET', '/url'),
    stop: async () => (await started)?.close(),
  };
}
