import { idOf, isObject } from '../../protocol/json.ts';
import { changedRange, matchKeys, rowsThatStay } from '../../protocol/list-match.ts';
import { mirrorOf } from '../../state/mirror.ts';
import type { Block, Blueprint } from '../block.ts';
import { evaluate, report, watch } from '../expression.ts';
import { Scope } from '../scope.ts';
import { Slot } from '../slot.ts';
import type { Binder, Directive } from '../types.ts';

const SYNTAX = /^\s*\(?\s*([^\s,()]+)(?:\s*,\s*([^\s,()]+))?(?:\s*\)\s*|\s+)(?:in|of)(?![\w$])(.+)/s;

/** The items of a list, an iterable, an object or a count, and for an object its keys. */
function itemsOf(value: unknown): [items: unknown[], names?: string[]] {
  if (typeof value === 'number') return [Array.from({ length: value }, (_, index) => index + 1)];
  if (Array.isArray(value)) return [mirrorOf(value)?.list() ?? [...(value as unknown[])]];
  if (Symbol.iterator in Object(value)) return [[...(value as Iterable<unknown>)]];
  return isObject(value) ? [Object.values(value), Object.keys(value)] : [[]];
}

/** `:each="item, index in list"`, with an optional `:key`. Only rows that come, go or move are touched. */
export function each(
  directive: Directive,
  key: Directive | undefined,
  markup: string,
  blueprint: Blueprint,
): Binder {
  const [, itemName = '', namedIndex, listExpression] = SYNTAX.exec(directive.expression) ?? [];
  const indexName = namedIndex ?? '$';
  // One new row changes the index of all that follow, which costs nothing where no expression can read it.
  const readsIndex = namedIndex || /\$(?![\w{])|\buse\b/.test(markup);
  // The default needs no expression run for each row.
  if (key?.expression.trim() === `${itemName}.id`) key = undefined;

  return (anchor, context) => {
    if (!listExpression) return report(directive, 'Write it as "item in list".', context.host);
    let rows: Block[] = [];
    let shown: unknown[] = [];
    let keys: unknown[] = [];
    let fixed: unknown;
    const slot = new Slot(anchor, context, () => rows, blueprint);

    function rowScope(item: unknown, index: unknown): Scope {
      const scope = new Scope(context.scope.ground, context.scope);
      scope.names[itemName] = item;
      scope.names[indexName] = index;
      return scope;
    }

    function keyOf(item: unknown, index: unknown): unknown {
      try {
        const given = key && evaluate(key.expression, anchor, rowScope(item, index));
        if (given != null) return given;
      } catch (error) {
        report(key!, error, context.host);
      }
      // A mirror never changes its id, so that needs no watching.
      return (
        idOf(mirrorOf(item)?.value ?? item) ?? (isObject(item) && typeof index === 'number' ? item : index)
      );
    }

    function render(value: unknown): void {
      const [items, names] = itemsOf(value);
      const indexOf = (position: number): unknown => names?.[position] ?? position;
      const shift = shown.length - items.length;
      // The objects in a list of the server's keep their keys, so those that were here need no second look.
      const hasFixedKeys = !key && !names && mirrorOf(value);
      const nextKeys = items.map((item, position) => {
        const was = item === shown[position] ? position : position + shift;
        const isKnown = hasFixedKeys && fixed && item === shown[was] && isObject(item);
        return isKnown ? keys[was] : keyOf(item, indexOf(position));
      });
      const [start, oldEnd, end] = changedRange(keys, nextKeys);
      const old = rows.slice(start, oldEnd);
      const sources = matchKeys(keys.slice(start, oldEnd), nextKeys.slice(start, end));
      const stays = rowsThatStay(sources);

      const kept = new Uint8Array(old.length);
      for (const source of sources) if (source >= 0) kept[source] = 1;
      old.forEach((row, position) => kept[position] || slot.remove(row, keys[start + position]));

      // Each row that is new or has moved goes before the next one that stays.
      const tail = rows.slice(oldEnd);
      let staying = -1;
      const middle = sources.map((source, offset) => {
        if (stays[offset]) return old[source]!;
        if (staying < offset) staying = stays.includes(1, offset) ? stays.indexOf(1, offset) : Infinity;
        const position = start + offset;
        const next = old[sources[staying]!] ?? tail[0];
        const row = old[source];
        if (!row)
          return slot.add(blueprint, rowScope(items[position], indexOf(position)), nextKeys[position], next);
        slot.move(row, next);
        return row;
      });

      rows = rows.slice(0, start).concat(middle, tail);
      rows.forEach((row, position) => {
        const was =
          position < start
            ? position
            : position < end
              ? start + sources[position - start]!
              : position + shift;
        if (shown[was] !== items[position]) row.scope.declare(itemName, items[position]);
        if (readsIndex) row.scope.declare(indexName, indexOf(position));
      });
      [shown, keys, fixed] = [items, nextKeys, hasFixedKeys];
    }

    watch(anchor, directive, context, (value) => slot.update(() => render(value)), listExpression);
  };
}
