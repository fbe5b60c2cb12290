import { clearTimeout, setTimeout } from 'node:timers';
import { LONGEST_TIMER_MS } from '../common/clock.ts';
import { quote } from '../common/failure.ts';
import type { Connection } from './connection.ts';
import { SERVICE_RESTART } from './link.ts';
import type { Room } from './room.ts';
import type { Rooms } from './rooms.ts';
import type { Services } from './services.ts';
import type { Visitor } from './visitor.ts';

/** How long a room that has finished stays open, for what the others may yet broadcast to it. */
const LINGER_MS = 1_000;

/** Lets each room finish and answer what it took in, sends its clients to the next server, and runs its hooks. */
export async function shutDown(
  rooms: Rooms,
  connections: Set<Connection>,
  { limits, log, publisher }: Pick<Services, 'limits' | 'log' | 'publisher'>,
): Promise<void> {
  const timers: NodeJS.Timeout[] = [];
  const pause = (ms: number): Promise<unknown> =>
    new Promise((resolve) => timers.push(setTimeout(resolve, ms)));
  const hangUp = (connection: Connection): void =>
    connection.close(SERVICE_RESTART, 'The server is stopping');

  async function emptyRoom(room: Room<Visitor>): Promise<void> {
    for (const { tasks } of [room, ...room.visitors]) tasks.close();
    await room.drained();
    publisher.flush();
    const visitors = [...room.visitors];
    const used = new Set(
      visitors.flatMap(({ sync }) => (sync?.link.connection as Connection | undefined) ?? []),
    );
    for (const { token, sync, dispatcher } of visitors)
      if (token) sync?.dismiss({ received: dispatcher.lastStarted });
    const ended = Promise.all(visitors.map((visitor) => visitor.end()));
    for (const connection of used) if (!connection.hasJoins) hangUp(connection);
    await ended;
  }

  async function closeRooms(): Promise<void> {
    const open = [...rooms.open.values()];
    const emptied = open.map(emptyRoom);
    const lingered = Promise.race([Promise.all(emptied), pause(Math.min(LINGER_MS, limits.stopMs))]);
    await Promise.all(
      open.map((room, index) => Promise.all([emptied[index], lingered]).then(() => rooms.close(room))),
    );
    await Promise.all(rooms.closing.values());
  }

  void pause(limits.stopMs).then(() => rooms.open.forEach((room) => (room.isOverdue = true)));
  // Time for the handler that is running by then, and for the hooks.
  await Promise.race([closeRooms(), pause(Math.min(limits.stopMs + 2 * limits.handlerMs, LONGEST_TIMER_MS))]);
  for (const timer of timers) clearTimeout(timer);
  connections.forEach(hangUp);
  for (const topic of [...rooms.open.keys(), ...rooms.closing.keys()])
    log.warnOnce(
      'stop',
      `The server stopped before the hooks of ${quote(topic)} had finished. Raise limits.stopMs.`,
    );
}
