import type { Relation } from '../relations.ts';
import { parseCondition } from './conditions.ts';
import { allOf, anyOf, type RowFilter } from './filter.ts';

/** A step of `explain (verbose, format json)`. */
export interface PlanNode {
  'Node Type': string;
  Plans?: PlanNode[];
  Schema?: string;
  'Relation Name'?: string;
  Alias?: string;
  Filter?: string;
  'Index Cond'?: string;
  'Recheck Cond'?: string;
  'One-Time Filter'?: string;
  Output?: string[];
  'Subplan Name'?: string;
  'Subplans Removed'?: number;
}

const nodesOf = (node: PlanNode): PlanNode[] => [node, ...(node.Plans ?? []).flatMap(nodesOf)];

const textsOf = (value: unknown): string[] =>
  typeof value === 'string' ? [value] : Object.values(value ?? {}).flatMap(textsOf);

/** Without quotes, case and the space before a bracket, so that `"Count" (` is found as `count(`. */
const normalize = (text: string): string =>
  text
    .toLowerCase()
    .replace(/["\s]+/g, ' ')
    .replaceAll(' (', '(');

/** A plan's text without its literals, in which a `%` is no operator. */
const withoutLiterals = (text: string): string => text.replace(/("[^"]*")|'[^']*'/g, '$1');

/** Whether `part` is in the normalized `text`. If it is a name with a bracket, the end of a longer name does not count. */
function mentions(text: string, part: string): boolean {
  const before = text.split(normalize(part)).slice(0, -1);
  return before.some((piece) => !part.endsWith('(') || !/[a-z_]/.test(piece.slice(-1)));
}

/** Whether the plan shows every read, under the columns' own names. `opaque` are texts that call the database's own code. */
function showsEverything(nodes: PlanNode[], statement: string, opaque: string[]): boolean {
  const text = normalize([statement, ...textsOf(nodes[0]).map(withoutLiterals)].join('\n'));
  // `from notes n (a, b)` gives the columns other names, which the plan then uses.
  const renames = ({ 'Relation Name': table, Alias }: PlanNode): boolean =>
    !!table && !!Alias && mentions(normalize(statement), `${Alias.replace(/_\d+$/, '')}(`);
  const hides = (node: PlanNode): boolean =>
    /Custom|Foreign/.test(node['Node Type']) || !!node['Subplans Removed'];
  return !nodes.some(hides) && !nodes.some(renames) && !opaque.some((call) => mentions(text, call));
}

/** Postgres 16 writes such a parameter as `$0`, and 17 as `(InitPlan 1).col1`. */
function parametersOf(nodes: PlanNode[]): Map<string, string> {
  const parameters = new Map<string, string>();
  for (const node of nodes) {
    const [, name, reference] =
      /^(InitPlan \w+)(?: \(returns (\$\d+)\))?$/.exec(node['Subplan Name'] ?? '') ?? [];
    if (
      name &&
      node['Node Type'] === 'Result' &&
      !node.Plans &&
      !node['One-Time Filter'] &&
      !node.Filter &&
      node.Output?.length === 1
    )
      parameters.set(reference ?? `(${name}).col1`, node.Output[0]!);
  }
  return parameters;
}

/**
 * For each table, what a row must meet to affect the query. A plan is one right way to run it, with views and policies
 * written out, so a row that no scan lets through cannot change its result. Where that is in doubt, there is no filter.
 */
export function filtersOf(
  plan: PlanNode,
  statement: string,
  relations: Relation[],
  opaque: string[],
): Map<number, RowFilter | undefined> {
  const nodes = nodesOf(plan);
  if (relations.some(({ renamesColumns }) => renamesColumns) || !showsEverything(nodes, statement, opaque))
    return new Map();
  const parameters = parametersOf(nodes);
  const scansByRoot = new Map<number, (RowFilter | undefined)[]>();
  for (const node of nodes.filter((node) => node['Relation Name'])) {
    const relation = relations.find(
      ({ schema, table }) => schema === node.Schema && table === node['Relation Name'],
    );
    if (!relation) continue;
    // The log reports a partition's old row as if it had its root's replica identity.
    const isUniform = relations.every(
      ({ root, setup }) => root !== relation.root || setup.replicaIdentity === relation.setup.replicaIdentity,
    );
    const scan = { alias: node.Alias!, columns: isUniform ? relation.keyColumns : {}, parameters };
    const conditions = [node.Filter, node['Index Cond'], node['Recheck Cond']].filter(
      (text) => text !== undefined,
    );
    const filter = allOf(conditions.map((condition) => parseCondition(condition, scan)));
    scansByRoot.set(relation.root, [...(scansByRoot.get(relation.root) ?? []), filter]);
  }
  // A table that was read without a scan may have been read while planning, by a function that claims to be immutable.
  const scanned = new Set(relations.flatMap(({ root, family }) => (scansByRoot.has(root) ? family : [])));
  if (relations.some(({ id, holdsRows }) => holdsRows && !scanned.has(id))) return new Map();
  return new Map(relations.map(({ id, root }) => [id, anyOf(scansByRoot.get(root) ?? [])]));
}
