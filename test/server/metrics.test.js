import { channel } from 'live-template-kit/server';
import { expect, it } from 'vitest';
import { join, rawClient, start } from '../support/wire.js';

const channels = { test: channel({ events: { fine: () => {}, no: (_, { reject }) => reject('No') } }) };

it('metrics are off by default', async () => {
  expect((await fetch(`${(await start(channels)).url}/metrics`)).status).toBe(404);
});

it('metrics count visitors, rooms, events, handler time, bytes and refusals', async () => {
  const { url } = await start(channels, { metrics: true });
  const live = await join(url, 'test');
  await Promise.allSettled(['fine', 'fine', 'no', 'odd"\nname'].map((name) => live.pushEvent(name)));
  await join(url, 'absent');
  await expect(rawClient(url, { origin: 'https://other.example' })).rejects.toThrow('403');

  const lines = (await (await fetch(`${url}/metrics`)).text())
    .trimEnd()
    .split('\n')
    .filter((line) => line[0] !== '#');
  const samples = Object.fromEntries(
    lines
      .map((line) => /^live_template_(\w+(?:\{\S+\})?) ([\d.e-]+)$/.exec(line))
      .map(([, name, value]) => [name, +value]),
  );
  expect(samples).toMatchObject({
    visitors: 1,
    rooms: 1,
    'events_total{outcome="ok"}': 2,
    'events_total{outcome="rejected"}': 1,
    'refusals_total{what="event",reason="unknown-event"}': 1,
    'refusals_total{what="join",reason="unknown-topic"}': 1,
    'refusals_total{what="connection",reason="origin"}': 1,
    'handler_seconds_bucket{le="+Inf"}': 4,
    handler_seconds_count: 4,
  });
  for (const name of [
    'frame_bytes_total{direction="in"}',
    'frame_bytes_total{direction="out"}',
    'handler_seconds_sum',
  ])
    expect(samples[name]).toBeGreaterThan(0);
});
