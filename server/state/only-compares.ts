const ARROW_FUNCTION = /^(?:[\w$]+|\([\w$\s,:{}]*\))\s*=>(?<body>.*)$/s;
const SIMPLE_STRING = /'[^'\\]*'|"[^"\\]*"/g;
const COMPARISON = /[=!]==?|[<>]=?|&&|\|\||\?\.|!/g;
const NAMES_AND_NUMBERS = /^[\w$\s.[\]]*$/;

/** Operators that can change a row or pass it on, although they are spelled like names or comparisons. */
const HAS_EFFECT = /\b(?:delete|new|instanceof)\b|<<|>>/;

/**
 * Whether a function's source shows that it only reads and compares, as `(row) => row.id === id` does.
 * Such a predicate can neither change nor keep a row, so it needs no draft of it. Any other source,
 * such as one with a call, an assignment or a block, gives false, which costs nothing but speed.
 */
export function onlyCompares(predicate: (...parameters: never[]) => unknown): boolean {
  const body = ARROW_FUNCTION.exec(Function.prototype.toString.call(predicate))?.groups?.body;
  if (body === undefined) return false;
  const code = body.replace(SIMPLE_STRING, ' ');
  return !HAS_EFFECT.test(code) && NAMES_AND_NUMBERS.test(code.replace(COMPARISON, ' '));
}
