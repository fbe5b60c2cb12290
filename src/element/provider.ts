import {
  ContextEvent,
  ContextProvider,
  ContextRoot,
  createContext,
  type Context,
  type ContextCallback,
} from '@lit/context';
import type { ReactiveControllerHost } from '@lit/reactive-element';
import { LiveState } from '../client/live-state.ts';
import { decoratorOptions, metadata } from '../features/interop/decorator-options.ts';
import { withInterop } from './interop.ts';

export type LiveContext = Context<string, LiveState | undefined>;

const providers = new Set<Provider>();
let listening = false;

function ancestorsOf(element: Element): Set<unknown> {
  const ancestors = new Set();
  for (let node: Node | null = element; node; node = node.parentNode ?? (node as ShadowRoot).host)
    ancestors.add(node);
  return ancestors;
}

/**
 * A request that no ancestor answered goes to the provider that shares the nearest ancestor with its
 * sender. If there is none yet, `ContextRoot` keeps it.
 */
export function listenForRequests(): void {
  if (listening) return;
  listening = true;
  document.addEventListener('context-request', (event) => {
    const request = event as ContextEvent<LiveContext>;
    const named = [...providers].filter(({ name }) => name === request.context);
    const places = named.map(({ element }) => ancestorsOf(element));
    const sender = request.contextTarget ?? request.composedPath()[0];
    for (const node of request.composedPath()) {
      const nearest = named.find(({ element }, index) => element !== sender && places[index]!.has(node));
      if (!nearest) continue;
      request.stopImmediatePropagation();
      return nearest.addCallback(request.callback, sender, request.subscribe);
    }
  });
  new ContextRoot().attach(document as unknown as HTMLElement);
}

/** Offers an element's `LiveState` under a name: to its descendants, to the rest of the page, and on `window`. */
export class Provider extends ContextProvider<LiveContext, HTMLElement> {
  constructor(
    readonly element: HTMLElement,
    readonly name: string,
    liveState: LiveState | undefined,
  ) {
    super(element, { context: createContext(name), initialValue: liveState });
    providers.add(this);
    if (metadata.getMetadata) withInterop((interop) => interop.findWaiting(name));
  }

  override addCallback(
    callback: ContextCallback<LiveState | undefined>,
    host: Element,
    subscribe?: boolean,
  ): void {
    if (decoratorOptions(host)?.context !== this.name) return super.addCallback(callback, host, subscribe);
    withInterop((interop) => super.addCallback(interop.callbackFor(host), host, true));
  }

  /** Also lets the consumers of other providers see whether this one is nearer. */
  offer(liveState: LiveState | undefined): void {
    this.setValue(liveState);
    this.#publish();
    for (const other of providers) if (other !== this && other.name === this.name) other.#askAgain();
    this.hostConnected();
  }

  withdraw(): void {
    providers.delete(this);
    this.element.removeEventListener('context-request', this.onContextRequest);
    this.element.removeEventListener('context-provider', this.onProviderRequest);
    (this.element as Partial<ReactiveControllerHost>).removeController?.(this);
    this.#askAgain();
    this.setValue(undefined);
    this.#publish();
    this.clearCallbacks();
  }

  #askAgain(): void {
    for (const [callback, { consumerHost }] of [...this.subscriptions]) {
      consumerHost.dispatchEvent(
        new ContextEvent(createContext(this.name), consumerHost, callback as never, true),
      );
    }
  }

  #publish(): void {
    const globals = window as unknown as Record<string, unknown>;
    const { name } = this;
    // Never in place of the page's or the browser's own, such as `location`.
    if (Object.hasOwn(globals, name) && !(globals[name] instanceof LiveState)) return;
    const liveState = [...providers].find((provider) => provider.name === name && provider.value)?.value;
    if (liveState) globals[name] = liveState;
    else delete globals[name];
  }
}
