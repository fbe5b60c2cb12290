import { isRecord } from '../src/protocol/json.ts';
import type { AnyChannel, Channels, Middleware, Unchecked } from './channel.ts';
import { reject } from './common/failure.ts';
import { drained } from './common/queue.ts';
import type { Hub } from './core/hub.ts';
import type { Room } from './core/room.ts';
import { Turn } from './core/turn.ts';
import type { Visitor } from './core/visitor.ts';

/** A room and its visitors are built for these options, so they start anew if one is added or removed. */
const STRUCTURAL_OPTIONS = ['shared', 'view', 'queries', 'presence', 'navigate'] as const;

const isSameStructure = (a: AnyChannel, b: AnyChannel): boolean =>
  a.persist === b.persist && STRUCTURAL_OPTIONS.every((option) => !a[option] === !b[option]);

function addMissing(target: Unchecked, first: unknown): void {
  for (const [key, value] of Object.entries(isRecord(first) ? first : {}))
    if (!(key in target)) target[key] = value;
}

async function addNewKeys(room: Room<Visitor>): Promise<void> {
  const { topic } = room;
  const { channel, match } = room.route;
  if (channel.shared)
    await room.run('reload', async ({ shared }) =>
      addMissing(shared, await channel.shared!({ topic, match, reject })),
    );
  for (const visitor of room.visitors) {
    // Also without `state`, since a turn is what shows a new `view` or `queries`.
    await visitor.enqueue(async () => {
      if (!visitor.isActive) return;
      await new Turn(room, visitor).run(
        'hook',
        'reload',
        undefined,
        async ({ context: { state, params, locals } }) =>
          addMissing(state, await channel.state?.({ topic, match, params, locals, reject })),
      );
    });
  }
}

/** Gives running rooms new code, and keeps their state where it can. Throws, and changes nothing, if a channel is not valid. */
export async function reloadChannels(hub: Hub, channels: Channels, use?: Middleware[]): Promise<void> {
  hub.define(channels, use);
  const reloads = [...hub.rooms.open.values()].map(async (room) => {
    const route = hub.findRoute(room.topic);
    if (route && isSameStructure(route.channel, room.route.channel)) {
      room.route = route;
      return addNewKeys(room).catch((error: unknown) => room.fail(error, 'Reloading'));
    }
    await drained(room.store.queue);
    for (const visitor of room.visitors) visitor.dismiss();
    return hub.rooms.close(room);
  });
  await Promise.all(reloads);
}
