import jessie from 'subscript/jessie';

/** Interprets an expression. docs/templates.md lists how that differs from JavaScript. */
export function compileWithoutEval(expression: string): (this: unknown, scope: object) => unknown {
  const run = jessie(expression);
  if (!/\bthis\b/.test(expression)) return run;
  // To subscript, `this` is a name like any other.
  return function (scope) {
    return run(Object.create(scope, { this: { value: this } }) as object);
  };
}
