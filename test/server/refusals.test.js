import { LiveState } from 'live-template-kit/client';
import { channel } from 'live-template-kit/server';
import { expect, it, onTestFinished } from 'vitest';
import { start } from '../support/wire.js';

it.each([
  ['refused', () => false, /authorize turned this visitor away\. Check params and cookies/],
  [
    'rejected',
    ({ reject }) => reject('Members only'),
    /Members only.*called reject\. Check params and cookies/,
  ],
  ['failed', ({ cookies }) => cookies.session.length, /authorize or state threw\. Check params, cookies/],
])('a join that ends as %s says what authorize did', async (code, authorize, message) => {
  const { url } = await start({ test: channel({ authorize, state: () => ({}) }) });
  const liveState = new LiveState({ url, topic: 'test' });
  onTestFinished(() => liveState.disconnect());
  liveState.connect();
  await expect.poll(() => liveState.error?.code).toBe(code);
  expect(liveState.error.message).toMatch(message);
});
