import { syncBuiltinESMExports } from 'node:module';
import zlib from 'node:zlib';
import fc from 'fast-check';
import { channel } from 'live-template-kit/server';
import { expect, it, onTestFinished, vi } from 'vitest';
import { Compressor } from '../../dist/lib/server/http/compressor.js';
import { join, rawClient, start, when } from '../support/wire.js';

const TEXT = 'é😀\n'.repeat(20_000);

const channels = {
  room: channel({
    shared: () => ({ text: '' }),
    events: {
      write: (_, { shared }) => void (shared.text = TEXT),
      shout(_, { emit }) {
        for (const text of [TEXT, 'a', `${TEXT}b`, 'c']) emit('heard', { text });
      },
    },
  }),
};

function countDeflates() {
  const spy = vi.spyOn(zlib, 'deflateRawSync');
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  return spy.mock.calls;
}

it('any frames, in any parts, inflate to their text', () => {
  const part = fc
    .tuple(fc.string({ unit: 'grapheme' }), fc.constantFrom(1, 1, 100, 2_000))
    .map(([text, times]) => text.repeat(times));
  const compressor = new Compressor();
  const property = fc.property(fc.array(fc.array(part), { maxLength: 3 }), (frames) => {
    const inflated = zlib.inflateRawSync(compressor.compress(frames)).toString();
    expect(inflated).toBe(frames.map((parts) => parts.join('')).join('\n'));
  });
  fc.assert(property, { seed: 1, numRuns: 100 });
});

it("a room's frame is compressed once", async () => {
  const { url } = await start(channels);
  const visitors = await Promise.all([1, 2, 3].map(() => join(url, 'room')));
  const deflates = countDeflates();
  await visitors[0].pushEvent('write');
  await Promise.all(visitors.map((live) => when(live, ({ state }) => state.text === TEXT)));
  expect(deflates).toHaveLength(1);
});

it('so is a frame of many small changes', () => {
  const compressor = new Compressor();
  const changes = Array.from({ length: 2_000 }, (_, index) => `change ${index}`);
  const deflates = countDeflates();
  for (const visitor of ['1', '2']) compressor.compress([[visitor, ...changes, visitor, ']']]);
  expect(deflates).toHaveLength(1);
});

it('small frames and answers wait for the large frames before them', async () => {
  const live = await join((await start(channels)).url, 'room');
  const heard = [];
  live.addEventListener('heard', ({ detail }) => heard.push(detail.text));
  await live.pushEvent('shout');
  expect(heard).toEqual([TEXT, 'a', `${TEXT}b`, 'c']);
});

it.each([false, 1])('a client with the offer %s gets text', async (offer) => {
  const { url } = await start(channels);
  await (await join(url, 'room')).pushEvent('write');
  const { state } = await (await rawClient(url, { offer })).join('room');
  expect(state.text).toBe(TEXT);
});
