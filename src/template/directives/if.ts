import { Block, type Blueprint } from '../block.ts';
import { evaluate, report, watch } from '../expression.ts';
import { NOT_YET } from '../scope.ts';
import type { Binder, Directive } from '../types.ts';

export interface Branch extends Blueprint {
  condition: Directive;
}

/** `:if`, with the `:else :if` and `:else` elements that follow it. */
export const conditional =
  (branches: Branch[]): Binder =>
  (anchor, context) => {
    let shown: Branch | undefined;
    let block: Block | undefined;
    context.running.push({ stop: () => block?.stop() });

    function holds({ condition }: Branch): unknown {
      try {
        return evaluate(condition.expression, anchor, context.scope);
      } catch (error) {
        if (error === NOT_YET) throw error;
        return report(condition, error, context.host);
      }
    }

    watch(anchor, branches[0]!.condition, context, (first) => {
      const branch = branches.find((candidate, index) => (index ? holds(candidate) : first));
      if (branch === shown) return;
      shown = branch;
      block?.remove();
      block = branch && new Block(branch, anchor, context, context.scope);
      block?.place(anchor);
    });
  };
