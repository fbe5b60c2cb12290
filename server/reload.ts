import { isRecord } from '../src/protocol/json.ts';
import { REJOIN } from '../src/protocol/wire.ts';
import type { AnyChannel, Channels, Unchecked } from './channel.ts';
import { reject } from './core/failure.ts';
import type { Hub } from './core/hub.ts';
import type { Room } from './core/room.ts';
import { Topics } from './core/topics.ts';
import { Turn } from './core/turn.ts';

/** What a room and its visitors are built for, and cannot change while they run. */
const buildOf = (channel: AnyChannel): string =>
  (['shared', 'persist', 'view', 'queries', 'presence', 'navigate'] as const)
    .filter((part) => !!channel[part])
    .join();

function addMissing(target: Unchecked, first: unknown): void {
  for (const [key, value] of Object.entries(isRecord(first) ? first : {}))
    if (!(key in target)) target[key] = value;
}

async function addNewKeys(room: Room): Promise<void> {
  const { channel, topic, match } = room;
  if (channel.shared)
    await room.run(async ({ shared }) => addMissing(shared, await channel.shared!({ topic, match, reject })));
  for (const visitor of room.visitors) {
    // Also without `state`, since a turn is what shows a new `view` or `queries`.
    await visitor.queue.add(() =>
      visitor.started
        ? new Turn(room, visitor).run(async ({ state, params, locals }) =>
            addMissing(state, await channel.state?.({ topic, match, params, locals, reject })),
          )
        : undefined,
    );
  }
}

function restart(room: Room): void {
  room.hub.publisher.flush();
  for (const visitor of room.visitors) {
    visitor.link?.close(REJOIN, { received: visitor.ledger.received });
    void visitor.end();
  }
  room.hub.closeRoom(room);
}

/** Gives running rooms new code, and keeps their state where it can. Throws, and changes nothing, if a channel is not valid. */
export async function reloadChannels(hub: Hub, channels: Channels): Promise<void> {
  hub.topics = new Topics(channels, hub.parts);
  const reloads = [...hub.rooms.values()].map(async (room) => {
    const { channel, match } = hub.topics.find(room.topic) ?? {};
    if (!channel || buildOf(channel) !== buildOf(room.channel) || channel.persist !== room.channel.persist) {
      return room.queue.add(() => undefined).then(() => restart(room));
    }
    Object.assign(room, { channel, match });
    await addNewKeys(room).catch((error: unknown) => room.fail(error, 'Reloading'));
  });
  await Promise.all(reloads);
}
