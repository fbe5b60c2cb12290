import { channel } from 'live-template-kit/server';
import { testServer } from 'live-template-kit/testing';
import { onTestFinished } from 'vitest';

/** A test server, closed when the test ends. */
export function serve(channels, options) {
  const server = testServer(channels, { timeoutMs: 20_000, ...options });
  onTestFinished(() => server.close());
  return server;
}

/** Serves one channel on `room:*name`, and joins it. */
export async function openRoom(definition, options) {
  const server = serve({ 'room:*name': channel(definition) }, options);
  const visit = (topic = 'room:a', params) => server.join(topic, { params });
  return { ...server, server, visit, live: await visit() };
}
