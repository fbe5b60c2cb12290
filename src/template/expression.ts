import 'sprae';
import { compile, decorate } from 'sprae/core';
import { batch, Watcher, type Read } from '../state/watcher.ts';
import { NOT_YET, type Scope } from './scope.ts';
import type { Context, Directive, Host } from './types.ts';

type Evaluator = (this: Node, scope: object) => unknown;

const evaluators = new Map<string, Evaluator>();
let policyReported = false;

/** Throws if the expression is broken. */
export function evaluate(expression: string, node: Node, scope: Scope): unknown {
  let evaluator = evaluators.get(expression);
  if (!evaluator) {
    evaluator = compile(expression.trim() || 'undefined') as Evaluator;
    evaluators.set(expression, evaluator);
  }
  return evaluator.call(node, scope.proxy);
}

export function report(directive: Directive, error: unknown, host: Host): void {
  if (error instanceof EvalError) {
    if (!policyReported)
      host.report('The Content Security Policy forbids eval. Load live-template.csp.js instead.');
    policyReported = true;
  } else if (!directive.failed) {
    host.report(`<${directive.where} :${directive.attribute}="${directive.expression}">: ${String(error)}`);
  }
  directive.failed = true;
}

export type Decorated<Argument> = ((argument: Argument) => void) &
  AddEventListenerOptions & { target: EventTarget; [Symbol.dispose]?: () => void };

/** Wraps a function in sprae's modifiers, such as `.debounce-200`, `.enter` or `.window`. */
export const withModifiers = <Argument>(
  run: (argument: Argument) => void,
  target: Node,
  modifiers: string[],
): Decorated<Argument> =>
  decorate(Object.assign(run, { target: target as Element }), [...modifiers]) as Decorated<Argument>;

/**
 * Keeps `apply` supplied with the value of the directive's expression. A broken expression counts as
 * `undefined`, so that the page shows the same as a fresh render would. With `notesReads`, `apply` also gets the
 * properties that the expression read.
 */
export function watch(
  node: Node,
  directive: Directive,
  { host, scope, depth, running }: Context,
  apply: (value: unknown, reads: Read[]) => void,
  expression = directive.expression,
  notesReads = false,
): void {
  let latest: unknown = NOT_YET;

  function show(value: unknown): void {
    try {
      apply(value, watcher.reads!);
    } catch (error) {
      if (error !== NOT_YET) report(directive, error, host);
    }
  }

  const watcher: Watcher = new Watcher(depth, () => {
    let value: unknown;
    if (notesReads) watcher.reads = [];
    try {
      value = evaluate(expression, node, scope);
    } catch (error) {
      if (error !== NOT_YET) report(directive, error, host);
      else if (latest === NOT_YET) return;
    }
    latest = value;
    if (!(value instanceof Promise)) return show(value);
    value.then(
      (result) => {
        if (latest === value && !watcher.stopped) batch(() => show(result));
      },
      (error: unknown) => {
        if (error !== NOT_YET) report(directive, error, host);
      },
    );
  });
  running.push(watcher);
  if (directive.modifiers.length) {
    watcher.trigger = withModifiers<void>(() => batch(() => watcher.run()), node, directive.modifiers);
    watcher.trigger();
  } else watcher.run();
}
