import type { Binder, Directive } from '../types.ts';
import { attribute, spread } from './attribute.ts';
import { classes } from './class.ts';
import { confirmation } from './confirm.ts';
import { html } from './html.ts';
import { on, send } from './on.ts';
import { open } from './open.ts';
import { optimistic } from './optimistic.ts';
import { portal } from './portal.ts';
import { ref } from './ref.ts';
import { fromSprae, isSpraeDirective } from './sprae.ts';
import { style } from './style.ts';
import { text } from './text.ts';
import { checked, value } from './value.ts';

/** `siblings` are all the directives on the element. */
type Compiler = (directive: Directive, siblings: Directive[]) => Binder<never>;

/** `:if` and `:each` take it, so one that gets here has neither beside it. */
const transition = (): Binder => () => {
  throw new Error('It must stand beside :if, :else or :each.');
};

const BUILT_IN = new Map<string, Compiler>(
  Object.entries({
    text,
    html,
    class: classes,
    style,
    value,
    checked,
    confirm: confirmation,
    open,
    optimistic,
    portal,
    ref,
    transition,
    '': spread,
  }),
);

function compilerFor(directive: Directive): Compiler {
  const { name } = directive;
  if (BUILT_IN.has(name)) return BUILT_IN.get(name)!;
  if (isSpraeDirective(directive)) return fromSprae;
  if (name.startsWith('on')) return on;
  if (name.startsWith('send')) return send;
  return attribute;
}

export const binderFor = (directive: Directive, siblings: Directive[]): Binder =>
  compilerFor(directive)(directive, siblings) as Binder;
