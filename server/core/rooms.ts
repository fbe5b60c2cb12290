import { Refusal } from '../common/failure.ts';
import { Room } from './room.ts';
import type { Services } from './services.ts';
import type { Route } from './topics.ts';
import type { Visitor } from './visitor.ts';

/** A server's rooms, by topic. */
export class Rooms {
  readonly open = new Map<string, Room<Visitor>>();
  /** A room that opens again waits for its topic's entry, so that it can load what the `close` hook saved. */
  readonly closing = new Map<string, Promise<unknown>>();

  constructor(private readonly services: Services) {}

  get visitors(): Visitor[] {
    return [...this.open.values()].flatMap((room) => [...room.visitors]);
  }

  /** The topic's room, which is made if need be. */
  roomFor(topic: string, route: Route): Room<Visitor> {
    const known = this.open.get(topic);
    if (known) return known;
    if (this.open.size >= this.services.limits.rooms && !route.exact)
      throw new Refusal('busy', 'The server has as many rooms as limits.rooms allows. Try again later.');
    const room: Room<Visitor> = new Room(topic, route, this.services, this.closing.get(topic), () =>
      this.close(room),
    );
    this.open.set(topic, room);
    return room;
  }

  close(room: Room<Visitor>): void {
    const { topic } = room;
    if (this.open.get(topic) !== room) return;
    this.open.delete(topic);
    const closing = Promise.all([this.closing.get(topic), room.close()]).then(() => {
      if (this.closing.get(topic) === closing) this.closing.delete(topic);
    });
    this.closing.set(topic, closing);
  }
}
