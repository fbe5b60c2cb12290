import type { JsonObject } from '../../src/protocol/json.ts';
import { notAsync } from '../common/failure.ts';
import { NotJson, toJsonObject } from '../state/snapshot.ts';
import type { ViewData, Viewer, ViewPart } from './plugin.ts';
import type { Sync } from './sync.ts';
import type { Route } from './topics.ts';
import type { WriteWindow } from './write-window.ts';

/** A visitor, as their view sees them. */
interface ViewOwner {
  readonly room: { readonly topic: string; readonly route: Route };
  readonly sync: Sync | undefined;
}

/** What one visitor sees, on a channel that has a `view` or that plugins add values to. */
export class View {
  #last: { data: ViewData; values: JsonObject[]; json: JsonObject } | undefined;

  /** The last attempt to show it succeeded. */
  works = true;

  /** Nothing, if the visitor simply sees `shared` and `state`. */
  static for(owner: ViewOwner): View | undefined {
    const { topic, route } = owner.room;
    const { channel, extensions, match } = route;
    if (!channel.view && !extensions.some((extension) => extension.viewPart !== undefined)) return undefined;
    const viewer: Viewer = {
      topic,
      match,
      isTransient: () => !!owner.sync?.link.connection.transport.isTransient,
      markStale: () => owner.sync?.markStale(),
      announce: (trouble) => owner.sync?.announce(trouble),
    };
    return new View(
      extensions.flatMap((extension) => extension.viewPart?.(viewer) ?? []),
      extensions.flatMap((extension) => extension.stateKeys ?? []),
    );
  }

  /** `stateKeys` are sent whatever the channel's `view` returns. */
  private constructor(
    private readonly parts: readonly ViewPart[],
    private readonly stateKeys: readonly string[],
  ) {}

  /** Whether some of it comes from outside the channel, and can lag behind a handler's writes. */
  get canLag(): boolean {
    return this.parts.some((part) => part.catchUp !== undefined);
  }

  prepare(data: ViewData): void {
    for (const part of this.parts) part.prepare(data);
  }

  catchUp(writes: WriteWindow): Promise<unknown> {
    return Promise.all(this.parts.map(async (part) => part.catchUp?.(writes)));
  }

  /** Throws if the view cannot be made from a handler's result. */
  check(data: ViewData): void {
    // Locals may hold a Map or an instance that the handler changed in place.
    this.#last = undefined;
    this.prepare(data);
    if (!data.channel.view) return;
    const values = this.parts.map((part) => part.preview());
    if (!values.every((value) => value !== undefined)) return;
    try {
      this.#make(data, values);
    } catch (error) {
      // A view may well throw on values that do not show the handler's writes yet.
      if (!this.canLag || error instanceof NotJson) throw error;
    }
  }

  /** Nothing, while a part is loading. */
  read(data: ViewData): JsonObject | undefined {
    this.works = false;
    const json = this.#read(data);
    this.works = true;
    return json;
  }

  #read(data: ViewData): JsonObject | undefined {
    this.prepare(data);
    const values = this.parts.map((part) => part.read());
    if (!values.every((value) => value !== undefined)) return undefined;
    if (data.channel.view) return this.#make(data, values);
    return values.reduce((all, more) => ({ ...all, ...more }), { ...data.shared.json, ...data.state.json });
  }

  pause(): void {
    for (const part of this.parts) part.pause();
  }

  #make(data: ViewData, values: JsonObject[]): JsonObject {
    const { channel, shared, state, locals } = data;
    const last = this.#last;
    const isSameData =
      last?.data.shared === shared && last.data.state === state && last.data.locals === locals;
    if (isSameData && values.every((value, index) => value === last.values[index])) return last.json;
    const parts = { shared: shared.value, state: state.value, locals };
    this.parts.forEach((part, index) => Object.assign(parts, part.toViewArguments(values[index]!)));
    let json = toJsonObject(notAsync('view', channel.view!(parts as never)), 'view');
    for (const key of this.stateKeys)
      json = { ...json, ...toJsonObject({ [key]: state.value[key] as unknown }, 'state') };
    this.#last = { data, values, json };
    return json;
  }
}
