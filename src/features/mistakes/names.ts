import { parse, type AnyNode, type Program } from 'acorn';
import { full } from 'acorn-walk';
import { isObject, isRecord } from '../../protocol/json.ts';
import { meantBy } from './typo.ts';

/** Values that a name has now, such as the rows that `todo` stands for. With none, nothing is known of it. */
export type Samples = unknown[];

/** The names that an expression sees. */
export interface Names {
  values: Map<string, Samples>;
  /** There are others, which are not known. */
  isOpen: boolean;
}

const MOST_SAMPLES = 500;
/** They give some of a list's own items. */
const SELECTS = /^(filter|slice|toSorted|toReversed|sort|reverse)$/;

const programs = new Map<string, Program | undefined>();

function tryParse(source: string): Program | undefined {
  try {
    return parse(source, { ecmaVersion: 'latest', allowAwaitOutsideFunction: true });
  } catch {
    return undefined;
  }
}

/** Nothing if it is broken, which the bundle reports. A listener may hold statements. */
function programOf(source: string): Program | undefined {
  if (!programs.has(source)) programs.set(source, tryParse(`(${source}\n)`) ?? tryParse(source));
  return programs.get(source);
}

function expressionOf(source: string): AnyNode | undefined {
  const [statement] = programOf(source)?.body ?? [];
  return statement?.type === 'ExpressionStatement' ? statement.expression : undefined;
}

const keyOf = (node: AnyNode): string | undefined =>
  node.type === 'MemberExpression' && !node.computed && node.property.type === 'Identifier'
    ? node.property.name
    : undefined;

export const itemsOf = (lists: Samples): Samples =>
  lists.flatMap((list) => (isObject(list) ? Object.values(list) : [])).slice(0, MOST_SAMPLES);

/** Follows names and fields through the state, and runs nothing. */
function samplesOf(node: AnyNode | undefined, names: Names): Samples {
  if (node?.type === 'Identifier') return names.values.get(node.name) ?? [];
  if (node?.type === 'ChainExpression') return samplesOf(node.expression, names);
  if (node?.type === 'LogicalExpression' && node.operator !== '&&')
    return [...samplesOf(node.left, names), ...samplesOf(node.right, names)];
  if (node?.type === 'CallExpression' && node.callee.type === 'MemberExpression')
    return SELECTS.test(keyOf(node.callee) ?? '') ? samplesOf(node.callee.object, names) : [];
  if (node?.type !== 'MemberExpression') return [];
  const owners = samplesOf(node.object, names);
  const key = keyOf(node);
  if (!key) return itemsOf(owners.filter(Array.isArray));
  return owners.filter(isRecord).flatMap((owner) => (Object.hasOwn(owner, key) ? [owner[key]] : []));
}

export const valuesOf = (source: string, names: Names): Samples => samplesOf(expressionOf(source), names);

/** The names inside an element with this `:scope`. */
export function withScope(source: string, outer: Names): Names {
  const node = expressionOf(source);
  const inner = { values: new Map(outer.values), isOpen: outer.isOpen };
  if (node?.type !== 'ObjectExpression') return { values: new Map(), isOpen: true };
  for (const property of node.properties) {
    if (property.type === 'Property' && !property.computed && property.key.type === 'Identifier')
      inner.values.set(property.key.name, samplesOf(property.value, outer));
    else inner.isOpen = true;
  }
  return inner;
}

/** The names that an expression declares or assigns to, and the fields that it assigns to. */
export function writtenBy(source: string): string[] {
  const program = programOf(source);
  const written: string[] = [];
  if (!program) return written;
  full(program, (node, _state, role) => {
    if (node.type === 'Identifier' && role === 'VariablePattern') written.push(node.name);
    if (node.type === 'AssignmentExpression') written.push(keyOf(node.left) ?? '');
  });
  return written;
}

/** The names and fields in an expression that look like typos. `own` are those that the template makes itself. */
export function typosIn(source: string, outer: Names, own: Set<string>, isList: boolean): string[] {
  const program = programOf(source);
  if (!program) return [];
  // A function's parameter may hide a name of the state's.
  const names = { ...outer, values: new Map(outer.values) };
  for (const name of writtenBy(source)) if (outer.values.has(name)) names.values.set(name, []);
  const lists = new Set([isList ? expressionOf(source) : undefined]);
  full(program, (node) => {
    if (node.type === 'MemberExpression' && keyOf(node) === 'length') lists.add(node.object);
  });

  const typos: string[] = [];
  full(program, (node) => {
    const key = keyOf(node);
    if (node.type === 'Identifier') {
      const { name } = node;
      if (names.isOpen || names.values.has(name) || own.has(name) || isGlobal(name)) return;
      const meant = meantBy(name, [...names.values.keys()], lists.has(node));
      if (meant) typos.push(`The state has no "${name}". Did you mean ${meant}?`);
    } else if (node.type === 'MemberExpression' && key && !own.has(key)) {
      const owners = samplesOf(node.object, names).filter((owner) => owner != null);
      if (owners.some((owner) => key in Object(owner))) return;
      const known = owners.flatMap((owner) => (isRecord(owner) ? Object.keys(owner) : 'length'));
      const meant = meantBy(key, [...new Set(known)], lists.has(node));
      if (meant) typos.push(`There is no field "${key}". Did you mean ${meant}?`);
    }
  });
  return typos;
}

/** Also the names that the kit gives in some places only, such as `$form`. */
const isGlobal = (name: string): boolean => name in globalThis || /^(\$form|\$page|\$)$/.test(name);
