import { EACH_SYNTAX } from '../../../src/mistakes/syntax.ts';
import { GLOBALS } from '../../../src/template/globals.ts';
import type { Expression, Mention } from './expression.ts';
import { directiveOf, type Directive, type Tag } from './page.ts';
import type { Facts, Program } from './program.ts';
import type { Template } from './template.ts';
import { isIdentifier } from './words.ts';

/** Where an expression stands. */
interface Scope {
  /** What `:each`, `:scope` and forms declare around it. */
  locals: string[];
  /** Inside a `:scope` whose names are not written out, any name may mean anything. */
  isOpaque: boolean;
  /** The parts around it, from the outermost. */
  parts: Tag[];
  /** Whether an `:if` or `:each` lies between it and the start of its part. */
  isConditional: boolean;
}

export interface NameUse extends Mention {
  directive: Directive;
  expression: Expression;
  scope: Scope;
}

export interface FieldUse extends Mention {
  object: string;
  facts: Facts;
}

/** Parts inside parts deeper than this are checked for syntax alone. */
const MOST_NESTED_PARTS = 6;

const isStructural = ({ name }: Directive): boolean => /^(each|if|else|scope|with)$/.test(name);

/** Writes a template as TypeScript, with a block for each scope and branch. It follows src/template/compile.ts. */
export class Translation {
  readonly names: NameUse[] = [];
  readonly fields: FieldUse[] = [];
  /** The names that the template assigns somewhere. They may hold anything. */
  readonly assigned: Set<string>;
  readonly #template: Template;
  readonly #program: Program;

  /** The program must have declared the type `Channel$`. */
  constructor(template: Template, program: Program) {
    this.#template = template;
    this.#program = program;
    const expressions = [...template.expressions];
    this.assigned = new Set(
      expressions.flatMap(([{ name }, { value, assignedNames }]) =>
        name === 'ref' && value?.type === 'Identifier' ? value.name : assignedNames,
      ),
    );
    const names = new Set(expressions.flatMap(([, expression]) => expression.names.map(({ name }) => name)));
    program.write('(() => {');
    for (const name of names) {
      if (!GLOBALS.has(name) && name !== 'undefined')
        program.write(`const ${name} = untyped$ as probes$.Value<Channel$, '${name}'>;`);
    }
    this.#children(template.body, { locals: [], isOpaque: false, parts: [], isConditional: false });
    program.write('});');
  }

  #code(directive: Directive, scope: Scope): string {
    const expression = this.#template.expressions.get(directive);
    if (!expression || scope.isOpaque) return 'untyped$';
    for (const mention of expression.names) this.names.push({ ...mention, directive, expression, scope });
    return expression.toTypeScript((mention, object) => {
      // Browsers have members of `Math` and the like before TypeScript does.
      if (GLOBALS.has(object) || mention.name in Object.prototype || /^\d+$/.test(mention.name))
        return undefined;
      const facts = this.#program.expect();
      this.fields.push({ ...mention, object, facts });
      return `void (probes$.field(${facts.id}, ${object}, ${JSON.stringify(mention.name)}) satisfies 0)`;
    });
  }

  #children({ children }: Tag, scope: Scope): void {
    let followsIf = false;
    for (const tag of children) {
      const [first, ...rest] = tag.directives.filter(isStructural);
      const isElse = first?.name === 'else';
      if (isElse && followsIf) this.#program.write('else');
      const structure = isElse || !first ? rest : [first, ...rest];
      const hasCondition = structure[0]?.name === 'if';
      if (!hasCondition) this.#program.write('{');
      this.#structure(tag, structure, isElse ? { ...scope, isConditional: true } : scope);
      if (!hasCondition) this.#program.write('}');
      followsIf = hasCondition;
    }
  }

  /** Of the directives that wrap an element, the first one written is the outermost. */
  #structure(tag: Tag, [directive, ...rest]: Directive[], scope: Scope): void {
    if (!directive) return this.#element(tag, scope);
    const program = this.#program;
    const code = this.#code(directive, scope);
    if (directive.name === 'if' || directive.name === 'else') {
      program.write(`if (${code}) {`);
      this.#structure(tag, rest, { ...scope, isConditional: true });
      return program.write('}');
    }
    const values = this.#declarations(directive);
    // The outer block keeps the value apart, since `:each="node in node.children"` reuses a name.
    program.write(`{ const value$ = ${code}; {`);
    for (const [name, value] of values ?? [])
      program.write(`const ${name} = ${this.assigned.has(name) ? 'untyped$' : value};`);
    this.#structure(tag, rest, {
      ...scope,
      locals: [...scope.locals, ...(values?.keys() ?? [])],
      isOpaque: scope.isOpaque || !values,
      isConditional: scope.isConditional || directive.name === 'each',
    });
    program.write('} }');
  }

  /** The names that an `:each` or a `:scope` declares, each with the code for its value. Nothing if it does not tell. */
  #declarations(directive: Directive): Map<string, string> | undefined {
    if (directive.name !== 'each') {
      const keys = this.#template.expressions.get(directive)?.keys;
      return keys && new Map(keys.filter(isIdentifier).map((key) => [key, `value$.${key}`]));
    }
    const [, item = '', index = '$'] = EACH_SYNTAX.exec(directive.attribute.value.text) ?? [];
    if (!isIdentifier(item) || !isIdentifier(index)) return undefined;
    return new Map([
      [index, 'probes$.index(value$)'],
      [item, 'probes$.item(value$)'],
    ]);
  }

  #element(tag: Tag, outer: Scope): void {
    const scope = tag.name === 'form' ? { ...outer, locals: [...outer.locals, '$form'] } : outer;
    for (const directive of tag.directives) {
      if (!isStructural(directive)) this.#program.write(`void ${this.#code(directive, scope)};`);
    }
    const content = this.#template.contentOf(tag);
    if (!content) return;
    if (!directiveOf(tag, 'use')) return this.#children(content, scope);
    // A part that uses itself is entered a second time, where it may see other names, but no more.
    const { parts } = scope;
    const hasRepeated = new Set(parts).size < parts.length;
    if (parts.length >= MOST_NESTED_PARTS || (hasRepeated && parts.includes(content))) return;
    this.#children(content, { ...scope, parts: [...parts, content], isConditional: false });
  }
}
