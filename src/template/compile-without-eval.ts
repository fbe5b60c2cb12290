import { compile, parse } from 'subscript/jessie';

const operatorOf = (tree: unknown): unknown => (Array.isArray(tree) ? tree[0] : undefined);

const listed = (tree: unknown): unknown[] =>
  operatorOf(tree) === ',' ? (tree as unknown[]).slice(1) : [tree];

/** subscript parses these and then gives a wrong result, so they are made errors. */
function refuseUnsupported(tree: unknown): void {
  if (!Array.isArray(tree)) return;
  const [operator, first, second] = tree as unknown[];
  if (
    /^(\?\.)?\(\)$/.test(String(operator)) &&
    listed(second).some((argument) => operatorOf(argument) === '...')
  ) {
    throw new SyntaxError('The CSP bundle cannot spread arguments. Use apply or reduce.');
  }
  const parameters = operator === '=>' && operatorOf(first) === '()' ? listed((first as unknown[])[1]) : [];
  if (parameters.some((parameter) => Array.isArray(parameter) && parameter[0] !== '...')) {
    throw new SyntaxError('The CSP bundle has no destructured or default parameters. Use plain names.');
  }
  tree.forEach(refuseUnsupported);
}

/** Interprets an expression. docs/templates.md lists how that differs from JavaScript. */
export function compileWithoutEval(expression: string): (this: unknown, scope: object) => unknown {
  const tree = parse(expression);
  refuseUnsupported(tree);
  const run = compile(tree);
  if (!/\bthis\b/.test(expression)) return run;
  // To subscript, `this` is a name like any other.
  return function (scope) {
    return run(Object.create(scope, { this: { value: this } }) as object);
  };
}
