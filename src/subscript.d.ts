declare module 'subscript/jessie' {
  export function parse(expression: string): unknown;
  export function compile(tree: unknown): (scope: object) => unknown;
}
