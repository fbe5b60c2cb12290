import { expect, it } from 'vitest';
import { openRoom } from '../support/channels.js';

const chat = {
  state: () => ({ typing: false, secret: 's' }),
  presence: ({ params: { name, id }, state }) => name && { id, name, typing: state.typing },
  events: { type: (_, { state }) => (state.typing = true) },
};

it('lists who is on the topic, with the chosen fields, in order of arrival', async () => {
  const { live: lurker, visit } = await openRoom(chat);
  const [first, second] = [await visit('room:a', { name: 'b' }), await visit('room:a', { name: 'a' })];
  await visit('room:b', { name: 'elsewhere' });
  await second.send('type');
  await lurker.expectState({ presence: [{}, { typing: true }] });
  expect(lurker.state.presence).toEqual([
    { id: expect.any(String), name: 'b', typing: false },
    { id: expect.any(String), name: 'a', typing: true },
  ]);
  await first.leave();
  await lurker.expectState({ presence: [{ name: 'a' }] });
});

it('drops a visitor whose connection is lost, until they are back', async () => {
  const { live, visit } = await openRoom(chat);
  const other = await visit('room:a', { name: 'a' });
  other.cut();
  await live.expectState({ presence: [] });
  await other.restore();
  expect(other.state.presence).toMatchObject([{ name: 'a' }]);
});

it('lists the tabs of one id once, until the last has gone, and reaches a view', async () => {
  const { live, visit } = await openRoom({ ...chat, view: ({ presence }) => ({ online: presence.length }) });
  const tabs = [await visit('room:a', { id: 7, name: 'a' }), await visit('room:a', { id: 7, name: 'a' })];
  expect(tabs[1].state).toEqual({ online: 1 });
  await tabs[0].leave();
  expect(live.state).toEqual({ online: 1 });
  await tabs[1].leave();
  expect(live.state).toEqual({ online: 0 });
});
