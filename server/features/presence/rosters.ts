import { randomUUID } from 'node:crypto';
import { idOf, jsonEqual, type JsonObject } from '../../../src/protocol/json.ts';
import { snapshot } from '../../state/snapshot.ts';

/** When a visitor came, and what the others see of them. */
export type Entry = [since: number, fields: JsonObject];

/** One visitor's view of a topic's list, and their own place in it. */
export interface Attendance {
  /** The `id` of their entry, unless their fields have one. */
  readonly id: string;
  show(fields: JsonObject | undefined): void;
  list(): JsonObject[];
  leave(): void;
}

/** Shares the lists with other servers. */
export interface PresenceExchange {
  /** `onChange` gets the other servers' entries, all together. Returns the function that stops it. */
  watch(topic: string, onChange: (entries: Entry[]) => void): () => void;
  /** This server's entries have changed. */
  publish(topic: string, entries: () => Entry[]): void;
}

class Roster {
  readonly watchers = new Set<() => void>();
  readonly own = new Map<unknown, Entry>();
  others: Entry[] = [];
  stopWatching: (() => void) | undefined;
  #list: JsonObject[] | undefined;

  changed(): void {
    // Nobody has read the list since its last change, so the watchers already know that it is stale.
    if (!this.#list) return;
    this.#list = undefined;
    for (const watcher of this.watchers) watcher();
  }

  /** In order of arrival. Visitors who share an `id`, such as one user's tabs, are listed once. */
  list(): JsonObject[] {
    if (this.#list) return this.#list;
    const entries = [...this.own.values(), ...this.others].sort(
      ([since, fields], [otherSince, other]) => since - otherSince || (idOf(fields)! < idOf(other)! ? -1 : 1),
    );
    const byId = new Map(entries.map(([, fields]) => [fields.id, fields]));
    return (this.#list = snapshot([...byId.values()], 'presence'));
  }
}

/** Who is on each topic. */
export class Rosters {
  readonly #rosters = new Map<string, Roster>();
  #lastArrival = 0;

  constructor(private readonly exchange?: PresenceExchange) {}

  #roster(topic: string): Roster {
    const known = this.#rosters.get(topic);
    if (known) return known;
    const roster = new Roster();
    this.#rosters.set(topic, roster);
    roster.stopWatching = this.exchange?.watch(topic, (entries) => {
      roster.others = snapshot(entries, 'presence');
      roster.changed();
    });
    return roster;
  }

  /** The topic's list as it would be if a visitor showed `fields`. Nobody is told. */
  listWith(topic: string, attendance: Attendance | undefined, fields: JsonObject | undefined): JsonObject[] {
    const roster = this.#rosters.get(topic);
    const formerId = roster?.own.get(attendance?.id)?.[1].id;
    const others = roster?.list().filter(({ id }) => id !== formerId && id !== fields?.id) ?? [];
    return snapshot(fields ? [...others, fields] : others, 'presence');
  }

  attend(topic: string, onChange: () => void): Attendance {
    const roster = this.#roster(topic);
    const id = randomUUID();
    // Strictly rising, so that visitors who come in the same millisecond keep their order.
    const since = (this.#lastArrival = Math.max(Date.now(), this.#lastArrival + 0.01));
    roster.watchers.add(onChange);
    const show = (given: JsonObject | undefined): void => {
      const fields = given && snapshot({ ...given, id: idOf(given) ?? id }, 'presence');
      if (jsonEqual(fields, roster.own.get(id)?.[1])) return;
      if (fields) roster.own.set(id, [since, fields]);
      else roster.own.delete(id);
      roster.changed();
      this.exchange?.publish(topic, () => [...roster.own.values()]);
    };
    return {
      id,
      show,
      list: () => roster.list(),
      leave: () => {
        roster.watchers.delete(onChange);
        show(undefined);
        if (roster.watchers.size) return;
        roster.stopWatching?.();
        this.#rosters.delete(topic);
      },
    };
  }
}
