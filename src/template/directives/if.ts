import type { Block, Blueprint } from '../block.ts';
import { evaluate, report, watch } from '../expression.ts';
import { NOT_YET } from '../scope.ts';
import { Slot } from '../slot.ts';
import type { Binder, Directive } from '../types.ts';

export interface Branch extends Blueprint {
  condition: Directive;
}

/** `:if`, with the `:else :if` and `:else` elements that follow it. */
export const conditional =
  (branches: Branch[]): Binder =>
  (anchor, context) => {
    /** Null while no branch holds, and undefined before the first render. */
    let shown: Branch | null | undefined;
    let block: Block | undefined;
    const slot = new Slot(anchor, context, () => (block ? [block] : []));

    function holds({ condition }: Branch): unknown {
      try {
        return evaluate(condition.expression, anchor, context.scope);
      } catch (error) {
        if (error === NOT_YET) throw error;
        return report(condition, error, context.host);
      }
    }

    watch(anchor, branches[0]!.condition, context, (first) => {
      const branch = branches.find((candidate, index) => (index ? holds(candidate) : first)) ?? null;
      if (branch === shown) return;
      slot.update(() => {
        if (block) slot.remove(block, shown);
        shown = branch;
        block = branch ? slot.add(branch, context.scope, branch) : undefined;
      });
    });
  };
