import { parseExpressionAt, type AnyNode, type Function as FunctionNode, type ObjectPattern } from 'acorn';
import { fullAncestor } from 'acorn-walk';

// A draft of each row is most of the cost of searching a long list. A predicate can do without one if its
// source shows that it never holds the row itself. Whatever is not recognized here gets drafts.

/** The keys that lead from a row to a value, such as `['author', 'id']`. */
export type Path = string[];

/** The paths that a predicate reads, or `identity` for the likes of `(row) => row !== found`. */
export type Reads = Path[] | 'identity';

/** Code inside these may run after the predicate has returned. */
const DEFERRED = /Function|Class/;

/** These reach a parameter without naming it. */
const BACK_DOORS = new Set(['arguments', 'eval']);

/** Syntax that takes the value of `row.key`, and does nothing else to `row`. */
const TAKES_VALUE = new Set([
  'ArrowFunctionExpression',
  'BinaryExpression',
  'ConditionalExpression',
  'IfStatement',
  'LogicalExpression',
  'MemberExpression',
  'ReturnStatement',
  'TemplateLiteral',
  'VariableDeclarator',
]);

/** What a function reads from its first parameter, or `undefined` if it may do more with it. */
export function readsOf(source: string): Reads | undefined {
  const predicate = parseFunction(source);
  const row = predicate?.params[0];
  if (!predicate || !row) return undefined;
  const name = row.type === 'Identifier' ? row.name : undefined;
  if (name && comparesIdentity(predicate, name)) return 'identity';

  const paths: (Path | undefined)[] = row.type === 'ObjectPattern' ? keysOf(row) : [];
  if (!name && row.type !== 'ObjectPattern') return undefined;
  fullAncestor(predicate, (node, _, ancestors) => {
    if (node.type !== 'Identifier' || node === row) return;
    if (BACK_DOORS.has(node.name)) paths.push(undefined);
    else if (node.name === name) paths.push(pathFrom(ancestors));
  });
  return paths.every((path) => path !== undefined) ? paths : undefined;
}

function parseFunction(source: string): FunctionNode | undefined {
  try {
    const node = parseExpressionAt(source, 0, { ecmaVersion: 'latest' });
    const isFunction = node.type === 'ArrowFunctionExpression' || node.type === 'FunctionExpression';
    return isFunction && !node.async && !node.generator ? node : undefined;
  } catch {
    // Methods, built-ins and bound functions have no source that parses by itself.
    return undefined;
  }
}

function comparesIdentity({ body, params }: FunctionNode, name: string): boolean {
  if (params.length > 1 || body.type !== 'BinaryExpression') return false;
  const names = [body.left, body.right].flatMap((side) => (side.type === 'Identifier' ? side.name : []));
  return ['===', '!=='].includes(body.operator) && names.length === 2 && names.includes(name);
}

function keysOf({ properties }: ObjectPattern): (Path | undefined)[] {
  return properties.map((field) =>
    field.type === 'Property' && !field.computed && field.key.type === 'Identifier'
      ? [field.key.name]
      : undefined,
  );
}

/** The path that one mention of the row reads. `ancestors` runs from the predicate down to that mention. */
function pathFrom(ancestors: AnyNode[]): Path | undefined {
  if (ancestors.slice(1).some(({ type }) => DEFERRED.test(type))) return undefined;
  const path: Path = [];
  let node = ancestors.at(-1)!;
  for (const parent of ancestors.slice(0, -1).reverse()) {
    if (parent.type === 'MemberExpression' && !parent.computed && parent.property.type === 'Identifier') {
      path.push(parent.property.name);
    } else if (parent.type !== 'ChainExpression') {
      // `row.tags.push(tag)` and `row.by.name = name` need the object before the last key.
      if (!takesValue(parent, node)) path.pop();
      break;
    }
    node = parent;
  }
  return path.length > 0 ? path : undefined;
}

function takesValue(parent: AnyNode, child: AnyNode): boolean {
  if (parent.type === 'CallExpression') return parent.callee !== child;
  if (parent.type === 'UnaryExpression') return parent.operator !== 'delete';
  return TAKES_VALUE.has(parent.type);
}
