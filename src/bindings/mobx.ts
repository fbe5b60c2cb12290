import { observable, runInAction, type IObservableValue } from 'mobx';
import { LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import type { Lease } from '../client/shared-states.ts';
import { getOwn } from '../protocol/json.ts';
import { hold, push, unsent } from './hold.ts';
import type { Connection, PushEvent, Source, StateOf } from './types.ts';

export type { Connection, PushEvent, StateOf };

/** For each field of a model, the state's keys whose value it can hold. */
type Mirrored<Model, State> = {
  [Field in keyof Model]?: {
    [Key in keyof State]: State[Key] extends Model[Field] ? Key : never;
  }[keyof State];
};

/** States are never changed in place, so a value needs no deep watching. */
const box = <T>(value: T): IObservableValue<T> => observable.box(value, { deep: false });

/** A base for MobX view models whose fields follow a channel's state. */
export class LiveViewModel<Channel = unknown> {
  readonly #source: Source<Channel>;
  readonly #status = box<Status>('offline');
  readonly #mirrors: { key: string; initial: unknown; value: IObservableValue<unknown> }[] = [];
  #lease: Lease | undefined;
  /** Where the fields' values came from. */
  #mirrored: LiveState | undefined;

  constructor(source: Source<Channel>) {
    this.#source = source;
  }

  get status(): Status {
    return this.#status.get();
  }

  /** Makes fields follow the state, as in `mirror<Model>({ field: 'key' })`. While the key is absent, a field has its first value. */
  protected mirror<Model = Record<string, unknown>>(
    fields: NoInfer<Mirrored<Model, StateOf<Channel>>>,
  ): void {
    const model = this as unknown as Model;
    for (const [field, key] of Object.entries(fields) as [string & keyof Model, string][]) {
      const value = box<unknown>(model[field]);
      this.#mirrors.push({ key, initial: model[field], value });
      Object.defineProperty(model, field, {
        enumerable: true,
        get: () => value.get(),
        set() {
          throw new TypeError(
            `"${field}" mirrors server state, which is read-only. Send an event, or use a local field.`,
          );
        },
      });
    }
    this.#update();
  }

  #update(): void {
    const liveState = this.#lease?.liveState;
    const { state, status = 'offline' } = liveState ?? {};
    // After a reset, and in a new join that may be someone else's, the last visitor's values must go.
    const isStale = liveState && (liveState === this.#mirrored || this.#mirrored?.identity);
    if (state) this.#mirrored = liveState;
    runInAction(() => {
      this.#status.set(status);
      for (const { key, initial, value } of state || isStale ? this.#mirrors : []) {
        const given = getOwn(state ?? {}, key);
        value.set(given === undefined ? initial : given);
      }
    });
  }

  join(): void {
    this.#lease ??= hold(
      this.#source,
      () => this.#update(),
      (error) => runInAction(() => this.onError(error)),
    );
    this.#update();
  }

  /** The fields keep their last values. */
  leave(): void {
    this.#lease?.release();
    this.#lease = undefined;
    this.#update();
  }

  readonly pushEvent: PushEvent<Channel> = (name, payload?) => {
    if (this.#lease) return push(this.#source, name, payload);
    const error = new LiveError('disconnected', `"${name}" was not sent. Call join first.`);
    runInAction(() => this.onError(error));
    return unsent(error);
  };

  /** Gets every error of the connection and its events, inside an action. Override it. */
  protected onError(error: LiveError): void {
    console.error(`live-template: ${error.message} [${error.code}]`);
  }
}
