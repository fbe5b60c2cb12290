import { allOf, anyOf, type RowFilter } from './filter.ts';

/** A table at one place in a plan. */
export interface Scan {
  alias: string;
  /** The type to compare as, for each column whose values are equal only if their texts are. */
  columns: Record<string, string>;
  /** SQL for the plan's parameters that need no table, as in `(select current_setting('app.user'))`. */
  parameters: Map<string, string>;
}

const TEXT = /'(?:[^']|'')*'/g;
const NAME = /"(?:[^"]|"")+"|\w+/.source;
const TOKENS = new RegExp(`${TEXT.source}|"(?:[^"]|"")*"|[()[\\]]| (?:AND|OR|=) `, 'g');
/** `n.owner` or `(n.owner)::text`. */
const COLUMN = new RegExp(`^\\(?(${NAME})\\.(${NAME})(?:\\)::(\\w+))?$`);

/** An expression of only these words has one value for one identity, whatever the tables hold. */
const CONSTANT_WORDS = new Set(
  `current_setting current_user current_role session_user nullif coalesce lower upper array true false null
  text name character varying uuid smallint integer bigint json jsonb`.split(/\s+/),
);

const unquote = (name: string): string => (name[0] === '"' ? name.slice(1, -1).replaceAll('""', '"') : name);

/** Splits `(a OP b OP c)`. In a plan, Postgres puts brackets around each operator with its operands. */
function operandsOf(expression: string, operator: string): string[] {
  const operands: string[] = [];
  let [depth, start] = [0, 1];
  for (const { 0: token, index } of expression.matchAll(TOKENS)) {
    if (token === '(' || token === '[') depth++;
    else if (token === ')' || token === ']') depth--;
    else if (token === operator && depth === 1) {
      operands.push(expression.slice(start, index));
      start = index + token.length;
    }
    if (!depth && index < expression.length - 1) return [];
  }
  return operands.length && expression[0] === '(' ? [...operands, expression.slice(start, -1)] : [];
}

function isConstant(expression: string): boolean {
  const bare = expression.replace(TEXT, ' ').toLowerCase();
  const words = bare.match(/[a-z_]\w*/g) ?? [];
  return /^[\w ()[\],:>#-]*$/.test(bare) && words.every((word) => CONSTANT_WORDS.has(word));
}

function parseEquality(left: string, right: string, scan: Scan): RowFilter | undefined {
  const [, alias, name, cast] = COLUMN.exec(left) ?? [];
  if (!alias || unquote(alias) !== scan.alias || !Object.hasOwn(scan.columns, unquote(name!)))
    return undefined;
  const column = unquote(name!);
  const type = scan.columns[column]!;
  // Another cast may make unequal values equal, as that of '07' to a number does.
  if (cast && cast !== 'text' && cast !== type && !(cast === 'integer' && type === 'bigint'))
    return undefined;
  const list = /^ANY \((.*)\)$/s.exec(right)?.[1];
  const value = scan.parameters.get(list ?? right) ?? list ?? right;
  if (!isConstant(value)) return undefined;
  return { column, type, values: list ? value : `array[${value}]`, keys: [] };
}

/** What a scan's condition, as `explain verbose` writes it, says about the rows that pass. */
export function parseCondition(condition: string, scan: Scan): RowFilter | undefined {
  const parse = (operand: string): RowFilter | undefined => parseCondition(operand, scan);
  const alternatives = operandsOf(condition, ' OR ');
  if (alternatives.length) return anyOf(alternatives.map(parse));
  const requirements = operandsOf(condition, ' AND ');
  if (requirements.length) return allOf(requirements.map(parse));
  const [left, right, ...more] = operandsOf(condition, ' = ');
  if (!left || more.length) return undefined;
  return parseEquality(left, right!, scan) ?? parseEquality(right!, left, scan);
}
