declare module 'subscript/jessie' {
  export default function compile(expression: string): (scope: object) => unknown;
}
