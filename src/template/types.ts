import type * as FormsFeature from '../features/forms.ts';
import type { Region } from './region.ts';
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
  /** The <template> that `:use` names. */
  findPart(id: string): Element | undefined;
  /** The file behind `$form`, if the template needs it. */
  forms?: Promise<typeof FormsFeature>;
}

export interface Origin {
  event: Event;
  element: Element;
  modifiers: string[];
}

export interface RootContext {
  host: Host;
  scope: Scope;
  /** How many blocks lie around it. */
  depth: number;
}

export interface Context extends RootContext {
  /** The nearest element among whose children blocks come and go. */
  region: Region;
  /** Inside a part: how many lie around it, and what all under the outermost have in common. */
  part?: { depth: number; tree: { isEndless: boolean } };
  /** Inside a row of `:each`: the innermost one's key. */
  rowKey?: unknown;
  /** What to stop when the block goes. */
  running: { stop(): void }[];
}

/** Starts the directives of one copy of a compiled node. */
export type Binder<Target extends Node = Node> = (node: Target, context: Context) => void;
