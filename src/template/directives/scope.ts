import { isObject, isPlain } from '../../protocol/json.ts';
import { mirrorOf } from '../../state/mirror.ts';
import { watch } from '../expression.ts';
import { Scope } from '../scope.ts';
import type { Binder, Directive } from '../types.ts';
import { resolve } from './text.ts';

const isLiteral = (value: unknown): value is Record<string, unknown> => isPlain(value) && !mirrorOf(value);

/** One level of a literal, as it was declared. The page may change the literal itself. */
const copyOfLiteral = (value: unknown): unknown => (isLiteral(value) ? { ...value } : value);

function isSame(value: unknown, before: unknown): boolean {
  if (!isLiteral(value) || !isLiteral(before)) return value === before;
  return Object.keys({ ...value, ...before }).every((key) => value[key] === before[key]);
}

/** `:scope` (`:with` in older sprae): local state for an element and all inside it. */
export const scoped =
  (directive: Directive, bindInside: Binder | undefined): Binder =>
  (node, context) => {
    const scope = new Scope(context.scope);
    let declared: Record<string, unknown> = {};
    watch(node, directive, context, (given) => {
      const result = resolve(given, () => scope.proxy);
      const values = isObject(result) ? result : {};
      const previous = declared;
      declared = {};
      for (const name of new Set([...Object.keys(previous), ...Object.keys(values)])) {
        const descriptor = Object.getOwnPropertyDescriptor(values, name);
        if (descriptor?.get && !mirrorOf(values)) Object.defineProperty(scope.names, name, descriptor);
        else {
          // In `{ open: false, title: todo.title }`, a new title must not close what the visitor opened.
          const value = values[name];
          if (!(name in previous) || !isSame(value, previous[name])) scope.declare(name, value);
          declared[name] = copyOfLiteral(value);
        }
      }
    });
    bindInside?.(node, { ...context, scope, depth: context.depth + 1 });
  };
