import { idOf, type JsonObject } from '../../../src/protocol/json.ts';
import { notAsync } from '../../common/failure.ts';
import type { Plugin, ViewData, Viewer, ViewPart } from '../../core/plugin.ts';
import { toJsonObject } from '../../state/snapshot.ts';
import { Derived } from '../derived.ts';
import { Rosters, type Attendance, type PresenceExchange } from './rosters.ts';

/** One visitor's entry in their topic's list, and their view of that list. */
class VisitorPresence implements ViewPart {
  readonly #derived: Derived<JsonObject | undefined>;
  #wanted: JsonObject | undefined;
  #shown: JsonObject | undefined;
  #attendance: Attendance | undefined;
  #values: { presence: JsonObject[] } | undefined;

  constructor(
    private readonly viewer: Viewer,
    private readonly rosters: Rosters,
  ) {
    this.#derived = new Derived(viewer, (channel, context) => {
      const fields: unknown = notAsync('presence', channel.presence!(context));
      return fields ? toJsonObject(fields, 'presence') : undefined;
    });
  }

  prepare(data: ViewData): void {
    this.#wanted = this.#derived.from(data);
  }

  read(): JsonObject {
    const { viewer } = this;
    this.#attendance ??= this.rosters.attend(viewer.topic, viewer.markStale);
    if (this.#shown !== this.#wanted && !viewer.isTransient()) this.#attendance.show(this.#wanted);
    this.#shown = this.#wanted;
    const list = this.#attendance.list();
    if (this.#values?.presence !== list) this.#values = { presence: list };
    return this.#values;
  }

  preview(): JsonObject {
    if (this.#attendance && this.#shown === this.#wanted) return this.read();
    const own = this.#wanted && { ...this.#wanted, id: idOf(this.#wanted) ?? this.#attendance?.id ?? '' };
    return { presence: this.rosters.listWith(this.viewer.topic, this.#attendance, own) };
  }

  toViewArguments(values: JsonObject): object {
    return values;
  }

  pause(): void {
    this.#attendance?.leave();
    this.#attendance = this.#shown = this.#values = undefined;
  }
}

/** Gives each visitor the list of who is on their topic. */
export function presence(exchange: PresenceExchange | undefined): Plugin {
  const rosters = new Rosters(exchange);
  return {
    channelHooks: ['presence'],
    extendChannel: (channel) =>
      channel.presence && { viewPart: (viewer) => new VisitorPresence(viewer, rosters) },
  };
}
