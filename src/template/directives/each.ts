import { EACH_SYNTAX } from '../../mistakes/syntax.ts';
import { idOf, isObject } from '../../protocol/json.ts';
import { findChange } from '../../protocol/list-change.ts';
import { mirrorOf, type Mirror } from '../../state/mirror.ts';
import type { Blueprint } from '../block.ts';
import { evaluate, report, watch } from '../expression.ts';
import { Rows } from '../rows.ts';
import type { Binder, Directive } from '../types.ts';

/** The items of a list, an iterable, an object or a count, and for an object its keys. */
function itemsOf(value: unknown): [items: unknown[], names?: string[]] {
  if (typeof value === 'number') return [Array.from({ length: value }, (_, index) => index + 1)];
  if (Array.isArray(value)) return [mirrorOf(value)?.list() ?? [...(value as unknown[])]];
  if (Symbol.iterator in Object(value)) return [[...(value as Iterable<unknown>)]];
  return isObject(value) ? [Object.values(value), Object.keys(value)] : [[]];
}

/** `:each="item, index in list"`, with an optional `:key`. Only rows that come, go or move are touched. */
export function each(directive: Directive, key: Directive | undefined, blueprint: Blueprint): Binder {
  const [, itemName = '', namedIndex, listExpression] = EACH_SYNTAX.exec(directive.expression) ?? [];
  // The default needs no expression run for each row.
  if (key?.expression.trim() === `${itemName}.id`) key = undefined;

  return (anchor, context) => {
    if (!listExpression) return report(directive, 'Write it as "item in list".', context.host);
    const rows = new Rows(anchor, context, blueprint, itemName, namedIndex ?? '$');
    /** The server's list that the rows show, if all their keys are fixed, and the revision that they show. */
    let followed: Mirror | undefined;
    let revision = 0;

    function keyOf(item: unknown, index: unknown): unknown {
      try {
        const given = key && evaluate(key.expression, anchor, rows.scopeFor(item, index));
        if (given != null) return given;
      } catch (error) {
        report(key!, error, context.host);
      }
      // A mirror never changes its id, so that needs no watching.
      return (
        idOf(mirrorOf(item)?.value ?? item) ?? (isObject(item) && typeof index === 'number' ? item : index)
      );
    }

    /** Repeats the list's last change, if that is all that the rows lack. */
    function replay(list: Mirror): boolean {
      if (list !== followed || list.revision !== revision + 1) return false;
      const change = list.lastChange!;
      const items = list.list(change.added);
      if (!items.every(isObject)) return false;
      rows.change(change, items, items.map(keyOf));
      return true;
    }

    function search(value: unknown): void {
      const [items, names] = itemsOf(value);
      const keys = items.map((item, position) => keyOf(item, names?.[position] ?? position));
      const change = findChange(rows.keys, keys);
      const added = (all: unknown[]): unknown[] => change.added.map((position) => all[position]);
      rows.change(change, added(items), added(keys), names);
      if (change.added.length < items.length) rows.setItems(items);
      // Texts and numbers are keyed by position, and a `:key` may depend on anything.
      followed = !key && Array.isArray(value) && items.every(isObject) ? mirrorOf(value) : undefined;
    }

    function render(value: unknown): void {
      const list = mirrorOf(value);
      if (!list || !replay(list)) search(value);
      revision = list?.revision ?? 0;
    }

    watch(anchor, directive, context, render, listExpression);
  };
}
