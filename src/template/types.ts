import type { Scope } from './scope.ts';

/** One directive of a template. All the rows of a list share it. */
export interface Directive {
  /** The attribute's name without its colon, as in `onclick.prevent`. */
  attribute: string;
  name: string;
  modifiers: string[];
  expression: string;
  /** The element as an error names it. */
  where: string;
  /** It has reported its one error. */
  failed?: boolean;
}

/** What directives need from the element that they are in. */
export interface Host {
  report(message: string): void;
  /** Sends an event. `origin` is the DOM event that caused it, if one did. */
  send(name: string, origin?: Origin, payload?: unknown): Promise<unknown> | undefined;
  /** The DOM event type that `:send<name>` stands for. Attribute names lose their capitals. */
  eventType(name: string): string;
}

export interface Origin {
  event: Event;
  element: Element;
  modifiers: string[];
}

export interface Context {
  host: Host;
  scope: Scope;
  /** How many blocks lie around it. */
  depth: number;
  /** What to stop when the block goes. */
  running: { stop(): void }[];
}

/** Starts the directives of one copy of a compiled node. */
export type Binder<Target extends Node = Node> = (node: Target, context: Context) => void;
