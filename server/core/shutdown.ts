import { clearTimeout, setTimeout } from 'node:timers';
import { LONGEST_TIMER_MS } from '../common/clock.ts';
import { quote } from '../common/failure.ts';
import type { Connection } from './connection.ts';
import type { Room } from './room.ts';
import type { Rooms } from './rooms.ts';
import type { Services } from './services.ts';
import type { Visitor } from './visitor.ts';

const SERVICE_RESTART = 1012;

/** Lets each room finish and answer what it took in, sends its clients to the next server, and runs its hooks. */
export async function shutDown(
  rooms: Rooms,
  connections: Set<Connection>,
  { limits, log, publisher }: Pick<Services, 'limits' | 'log' | 'publisher'>,
): Promise<void> {
  const hangUp = (connection: Connection): void =>
    connection.close(SERVICE_RESTART, 'The server is stopping');

  async function stopRoom(room: Room<Visitor>): Promise<void> {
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
    rooms.close(room);
  }

  const overdue = setTimeout(() => {
    for (const room of rooms.open.values()) room.isOverdue = true;
  }, limits.stopMs);
  // Time for the handler that is running by then, and for the hooks.
  const deadlineMs = Math.min(limits.stopMs + 2 * limits.handlerMs, LONGEST_TIMER_MS);
  let deadline: NodeJS.Timeout | undefined;
  await Promise.race([
    Promise.all([...rooms.open.values()].map(stopRoom)).then(() => Promise.all(rooms.closing.values())),
    new Promise((resolve) => (deadline = setTimeout(resolve, deadlineMs))),
  ]);
  clearTimeout(overdue);
  clearTimeout(deadline);
  connections.forEach(hangUp);
  for (const topic of [...rooms.open.keys(), ...rooms.closing.keys()])
    log.warnOnce(
      'stop',
      `The server stopped before the hooks of ${quote(topic)} had finished. Raise limits.stopMs.`,
    );
}
