import { ContextConsumer, createContext } from '@lit/context';
import type { ReactiveController, ReactiveControllerHost } from '@lit/reactive-element';
import { LiveError } from '../client/live-error.ts';
import type { LiveState, Status } from '../client/live-state.ts';
import type { Lease } from '../client/shared-states.ts';
import { isForeign, keepAsking, withInterop } from '../element/interop.ts';
import { listenForRequests } from '../element/provider.ts';
import { hold, push, unsent } from './hold.ts';
import type { Connection, PushEvent, Source, StateOf } from './types.ts';

export type { Connection, PushEvent, StateOf };

/** Gives a Lit element a channel's state, and renders it again when that changes. */
export class LiveController<Channel = unknown> implements ReactiveController {
  readonly #host: ReactiveControllerHost;
  #source: Source<Channel> | undefined;
  #lease: Lease | undefined;
  #isConnected = false;
  #consumer: Parameters<typeof keepAsking>[0] | undefined;
  #stopAsking: (() => void) | undefined;

  /** With `context`, it uses the connection of the tag that provides that name. */
  constructor(host: ReactiveControllerHost & HTMLElement, source: Source<Channel> | { context: string }) {
    this.#host = host;
    if ('context' in source) {
      listenForRequests();
      const context = createContext<LiveState | undefined>(source.context);
      this.#consumer = new ContextConsumer(host, {
        context,
        subscribe: true,
        callback: (liveState) => {
          if (isForeign(liveState)) withInterop((interop) => this.connect(interop.adapt(liveState!)));
          else this.connect(liveState);
        },
      });
    } else this.#source = source;
    host.addController(this);
  }

  /** Undefined until the first state. */
  get state(): StateOf<Channel> | undefined {
    return this.#lease?.liveState.state as StateOf<Channel> | undefined;
  }

  get status(): Status {
    return this.#lease?.liveState.status ?? (this.#isConnected ? 'connecting' : 'offline');
  }

  get error(): LiveError | undefined {
    return this.#lease?.liveState.error;
  }

  readonly pushEvent: PushEvent<Channel> = (name, payload?) =>
    this.#source
      ? push(this.#source, name, payload)
      : unsent(new LiveError('disconnected', 'Not sent: no element provides the context.'));

  /** Changes to another source, as when a property names a new topic. */
  connect(source: Source<Channel> | undefined): void {
    this.#source = source;
    this.#lease?.release();
    this.#lease = source && this.#isConnected ? hold(source, () => this.#host.requestUpdate()) : undefined;
    this.#host.requestUpdate();
  }

  hostConnected(): void {
    this.#isConnected = true;
    this.#stopAsking = this.#consumer && keepAsking(this.#consumer);
    this.connect(this.#source);
  }

  hostDisconnected(): void {
    this.#isConnected = false;
    this.#stopAsking?.();
    this.connect(this.#source);
  }
}
