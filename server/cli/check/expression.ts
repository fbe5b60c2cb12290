import { parse, type AnyNode, type Identifier, type MemberExpression, type Program } from 'acorn';
import { full } from 'acorn-walk';
import { offsetIn, type Span } from './page.ts';

/** A name, a field or an event that an expression mentions, and where in the page. */
export interface Mention {
  name: string;
  offset: number;
}

interface Edit {
  start: number;
  end: number;
  text: string;
}

const RETURN = 'return ';

function applyEdits(code: string, edits: Edit[], { start, end }: { start: number; end: number }): string {
  let result = '';
  let position = start;
  for (const edit of edits.toSorted((a, b) => a.start - b.start || a.end - b.end)) {
    if (edit.start < start || edit.end > end) continue;
    result += code.slice(position, edit.start) + edit.text;
    position = edit.end;
  }
  return result + code.slice(position, end);
}

/** The name that is written out in `a.b`, `a['b']` or `{ b: 1 }`. */
function keyName(key: AnyNode, isComputed: boolean): string | undefined {
  if (key.type === 'Identifier' && !isComputed) return key.name;
  return key.type === 'Literal' && typeof key.value === 'string' ? key.value : undefined;
}

/** The names that a parameter, a declaration or an assignment writes to. */
function namesIn(pattern: AnyNode | null | undefined): string[] {
  switch (pattern?.type) {
    case 'Identifier':
      return [pattern.name];
    case 'ObjectPattern':
      return pattern.properties.flatMap(namesIn);
    case 'ArrayPattern':
      return pattern.elements.flatMap(namesIn);
    case 'Property':
      return namesIn(pattern.value);
    case 'AssignmentPattern':
      return namesIn(pattern.left);
    case 'RestElement':
      return namesIn(pattern.argument);
    default:
      return [];
  }
}

/** What a directive holds: one JavaScript expression, or statements. */
export class Expression {
  /** Nothing if it is statements, or empty. */
  readonly value: AnyNode | undefined;
  readonly #span: Span;
  readonly #code: string;
  /** How far `#code` is ahead of the directive's text. */
  readonly #shift: number;
  readonly #nodes: AnyNode[] = [];

  /** Throws acorn's SyntaxError. As in sprae, `if`, `let`, `const` or a semicolon makes it statements. */
  constructor(span: Span) {
    this.#span = span;
    const text = span.text.trim();
    const options = {
      ecmaVersion: 'latest',
      allowReturnOutsideFunction: true,
      allowAwaitOutsideFunction: true,
      preserveParens: true,
    } as const;
    let program: Program;
    let lead = RETURN;
    try {
      program = parse(lead + text, options);
    } catch (error) {
      if (!/^(if|let|const)\b|;/.test(text)) throw error;
      lead = '';
      program = parse(text, options);
    }
    this.#code = lead + text;
    this.#shift = lead.length - span.text.indexOf(text);
    const [first, second] = program.body;
    if (first?.type === 'ReturnStatement' && !second) this.value = first.argument ?? undefined;
    full(program, (node) => void this.#nodes.push(node));
  }

  #mention(name: string, { start, end, type }: AnyNode): Mention {
    const quote = type === 'Literal' ? 1 : 0;
    return { name, offset: offsetIn(this.#span, start + quote - this.#shift, end - start - 2 * quote) };
  }

  #all<Type extends AnyNode['type']>(...types: Type[]): Extract<AnyNode, { type: Type }>[] {
    return this.#nodes.filter((node): node is Extract<AnyNode, { type: Type }> =>
      types.includes(node.type as Type),
    );
  }

  /** The names that it reads from its scope. One that it declares anywhere, or only asks the type of, is left out. */
  get names(): Mention[] {
    const functions = this.#all('ArrowFunctionExpression', 'FunctionExpression', 'FunctionDeclaration');
    const named = this.#all('VariableDeclarator', 'ClassDeclaration', 'ClassExpression');
    const declared = [
      ...functions.flatMap(({ id, params }) => [id, ...params]),
      ...named.map(({ id }) => id),
      ...this.#all('CatchClause').map(({ param }) => param),
      ...this.#all('UnaryExpression').map((node) => (node.operator === 'typeof' ? node.argument : null)),
    ].flatMap(namesIn);
    const isFree = ({ name }: Identifier): boolean => name !== 'arguments' && !declared.includes(name);
    return this.#all('Identifier')
      .filter(isFree)
      .map((node) => this.#mention(node.name, node));
  }

  /** What `=` may create. `n++` and `n += 1` need something to be there already. */
  get #targets(): AnyNode[] {
    return this.#all('AssignmentExpression')
      .filter(({ operator }) => ['=', '??=', '||='].includes(operator))
      .map(({ left }) => left);
  }

  get assignedNames(): string[] {
    return this.#targets.flatMap(namesIn);
  }

  /** The fields that it assigns, and those of the objects that it writes out. */
  get writtenFields(): string[] {
    const assigned = this.#targets.map((node) =>
      node.type === 'MemberExpression' ? keyName(node.property, node.computed) : undefined,
    );
    const written = this.#all('Property').map(({ key, computed }) => keyName(key, computed));
    return [...assigned, ...written].filter((name) => name !== undefined);
  }

  /** The events that it names in calls of `sendEvent`. */
  get events(): Mention[] {
    return this.#all('CallExpression').flatMap(({ callee, arguments: [first] }) => {
      const isSend = callee.type === 'Identifier' && callee.name === 'sendEvent';
      const name = isSend && first ? keyName(first, true) : undefined;
      return name === undefined ? [] : [this.#mention(name, first!)];
    });
  }

  /** The keys of an object that is written out in full. Nothing for any other value. */
  get keys(): string[] | undefined {
    const value = this.value?.type === 'ParenthesizedExpression' ? this.value.expression : this.value;
    if (!this.#span.text.trim()) return [];
    if (value?.type !== 'ObjectExpression') return undefined;
    const keys = value.properties.map((entry) =>
      entry.type === 'Property' ? keyName(entry.key, entry.computed) : undefined,
    );
    return keys.every((key) => key !== undefined) ? keys : undefined;
  }

  /** Whether it is as plain as `a.b.c`, which throws without `a`. */
  get isPath(): boolean {
    return this.value?.type === 'MemberExpression' && this.#all('Identifier').length === 1;
  }

  /** Whether it can stand inside other code and leave the types there alone. */
  get isPure(): boolean {
    return !!this.value && !this.#all('AssignmentExpression', 'UpdateExpression', 'AwaitExpression').length;
  }

  /** TypeScript would take `this` for an object literal, and refuses some old spellings of numbers and texts. */
  #respellings(): Edit[] {
    return this.#all('ThisExpression', 'Literal').flatMap((node) => {
      const { start, end } = node;
      if (node.type === 'ThisExpression') return [{ start, end, text: 'untyped$' }];
      return /^0\d|^['"].*\\\d/s.test(node.raw!) ? [{ start, end, text: JSON.stringify(node.value) }] : [];
    });
  }

  /** Without a semicolon, a line that now starts with a bracket would join the one before it. */
  #semicolons(): Edit[] {
    return this.#all('Program', 'BlockStatement')
      .flatMap(({ body }) => body.slice(1) as AnyNode[])
      .map(({ start }) => ({ start, end: start, text: ';' }));
  }

  /**
   * The expression in TypeScript. Each `object.field` becomes `(probe, object).field`, which has the same type and
   * narrows in the same way. `probeFor` gives the probe's code, or nothing to leave that field alone.
   */
  toTypeScript(probeFor: (field: Mention, object: string) => string | undefined): string {
    const code = this.#code;
    const plain = [...this.#semicolons(), ...this.#respellings()];
    const opening: Edit[] = [];
    const closing: Edit[] = [];
    const isTyped = ({ object }: MemberExpression): boolean =>
      // The result of `reduce` has the wrong type when its start value is not strictly typed.
      object.type !== 'Super' &&
      !(object.type === 'CallExpression' && /\.reduce(Right)?$/.test(source(object.callee)));
    const source = (node: AnyNode): string => code.slice(node.start, node.end);

    // The outermost comes first, so that its bracket opens first.
    for (const { object, property, computed } of this.#all('MemberExpression').filter(isTyped).reverse()) {
      const name = keyName(property, computed);
      if (name === undefined) continue;
      const inner = plain.filter(({ start, end }) => end > start || start > object.start);
      const probe = probeFor(this.#mention(name, property), applyEdits(code, inner, object));
      if (!probe) continue;
      opening.push({ start: object.start, end: object.start, text: `(${probe}, ` });
      closing.push({ start: object.end, end: object.end, text: ')' });
    }
    const edited = applyEdits(
      code,
      [...closing, ...plain, ...opening],
      this.value ?? { start: 0, end: code.length },
    );
    if (this.isPure) return `(${edited})`;
    return this.value ? `untyped$(async () => (${edited}))` : `untyped$(async () => {${edited}\n})`;
  }
}
