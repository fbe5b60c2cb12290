import { join, resolve, sep } from 'node:path';
import ts from 'typescript';
import { manifestOf } from './release.js';
import { IN, OUT, takesTypeArguments, TypeComparison } from './type-comparison.js';

const OPTIONS = {
  strict: true,
  target: ts.ScriptTarget.ES2023,
  module: ts.ModuleKind.NodeNext,
  types: ['node'],
};

/** The declaration file of each entry point. */
const entriesOf = (kit) =>
  new Map(
    Object.entries(manifestOf(kit).exports)
      .filter(([, { types }]) => types)
      .map(([entry, { types }]) => [entry, join(kit, types)]),
  );

/** Compares two built packages, and returns a sentence for each change that would break a program's types. */
export function breaksBetween(releasedKit, todaysKit) {
  const [released, today] = [releasedKit, todaysKit].map(entriesOf);
  const program = ts.createProgram([...released.values(), ...today.values()], OPTIONS);
  const checker = program.getTypeChecker();
  const isOurs = ({ fileName }) =>
    [releasedKit, todaysKit].some((kit) => resolve(fileName).startsWith(join(kit, 'dist') + sep));
  const comparison = new TypeComparison(checker, isOurs);

  function exportsOf(file) {
    const symbols = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(file)));
    const resolved = (symbol) =>
      symbol.flags & ts.SymbolFlags.Alias ? checker.getAliasedSymbol(symbol) : symbol;
    return new Map(symbols.map((symbol) => [symbol.name, resolved(symbol)]));
  }

  function valueBreaks(old, now, name) {
    if (!(old.flags & ts.SymbolFlags.Value)) return [];
    if (!(now.flags & ts.SymbolFlags.Value)) return [`${name} is no longer a value`];
    return comparison.breaks(checker.getTypeOfSymbol(old), checker.getTypeOfSymbol(now), OUT, name);
  }

  function typeBreaks(old, now, name) {
    if (!(old.flags & ts.SymbolFlags.Type)) return [];
    if (!(now.flags & ts.SymbolFlags.Type)) return [`${name} is no longer a type`];
    const parametersOf = ({ declarations: [{ typeParameters = [] }] }) =>
      typeParameters.map((node) => checker.getTypeAtLocation(node));
    if (!takesTypeArguments(parametersOf(old), parametersOf(now)))
      return [`${name} takes other type arguments`];
    const [before, after] = [old, now].map((symbol) => checker.getDeclaredTypeOfSymbol(symbol));
    // A type alone does not say which way it goes. The functions that use it do, and they are compared too.
    const [given, taken] = [OUT, IN].map((flow) => comparison.breaks(before, after, flow, name));
    return taken.length ? given : [];
  }

  return [...released].flatMap(([entry, file]) => {
    if (!today.has(entry)) return [`${entry} is gone`];
    const current = exportsOf(today.get(entry));
    const breaks = [...exportsOf(file)].flatMap(([name, old]) => {
      const now = current.get(name);
      return now ? [...valueBreaks(old, now, name), ...typeBreaks(old, now, name)] : [`${name} is gone`];
    });
    return [...new Set(breaks)].map((sentence) => `${entry}: ${sentence}`);
  });
}
