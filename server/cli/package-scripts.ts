import { parseExpressionAt, type Literal, type ObjectExpression, type Property } from 'acorn';
import { isRecord } from '../../src/protocol/json.ts';
import { isText } from '../text.ts';

export type Scripts = Record<string, string>;

/** Throws, saying what is wrong with the file, unless it holds a package that can take scripts. */
export function scriptsIn(file: Buffer): Record<string, unknown> {
  if (!isText(file)) throw new Error('It is not UTF-8 text. Save it as UTF-8.');
  const manifest: unknown = JSON.parse(file.toString().replace(/^\uFEFF/, ''));
  if (!isRecord(manifest)) throw new Error('It must hold a JSON object.');
  const { scripts = {} } = manifest;
  if (!isRecord(scripts)) throw new Error('Its "scripts" must be an object.');
  return scripts;
}

/** Adds scripts to the text of a package.json, in its own indentation and line ends. No other character changes. */
export function withScripts(text: string, scripts: Scripts): string {
  if (!Object.keys(scripts).length) return text;
  // `JSON.parse` tells no positions, and JSON is JavaScript.
  const root = parseExpressionAt(text, text.indexOf('{'), { ecmaVersion: 'latest' }) as ObjectExpression;
  const properties = root.properties as Property[];
  const existing = properties.findLast(({ key }) => (key as Literal).value === 'scripts')?.value;
  const beforeFirstKey = properties[0] ? text.slice(root.start + 1, properties[0].start) : '\n  ';
  const [, lineEnd = '', indent = ''] = /(\r\n|\r|\n)([ \t]*)$/.exec(beforeFirstKey) ?? [];
  const newLine = (depth: number): string => lineEnd + indent.repeat(depth);

  function append(object: ObjectExpression, members: string[], depth: number): string {
    const added = members.map((member) => newLine(depth) + member).join(',');
    const last = object.properties.at(-1);
    if (last) return `${text.slice(0, last.end)},${added}${text.slice(last.end)}`;
    return text.slice(0, object.start + 1) + added + newLine(depth - 1) + text.slice(object.end - 1);
  }

  const members = Object.entries(scripts).map((pair) => pair.map((part) => JSON.stringify(part)).join(': '));
  if (existing) return append(existing as ObjectExpression, members, 2);
  const inner = members.map((member) => newLine(2) + member).join(',');
  return append(root, [`"scripts": {${inner}${newLine(1)}}`], 1);
}
