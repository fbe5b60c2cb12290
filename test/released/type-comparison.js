import ts from 'typescript';

const { TypeFlags, SymbolFlags, SignatureKind, ObjectFlags, ModifierFlags } = ts;

/** A value goes `OUT` of the kit to a program, or comes `IN` from one. */
export const OUT = 'out';
export const IN = 'in';
const reversed = (flow) => (flow === OUT ? IN : OUT);

const isOptional = (member) => Boolean(member.flags & SymbolFlags.Optional);
const modifiersOf = ({ valueDeclaration }) =>
  valueDeclaration ? ts.getCombinedModifierFlags(valueDeclaration) : ModifierFlags.None;
const isPrivate = (member) => member.name.startsWith('#') || modifiersOf(member) & ModifierFlags.Private;
const isReadonly = (member) =>
  modifiersOf(member) & ModifierFlags.Readonly ||
  (member.flags & SymbolFlags.Accessor) === SymbolFlags.GetAccessor;
const isObject = (type) => type.flags & (TypeFlags.Object | TypeFlags.Intersection);
const alternativesOf = (type) => (type.isUnion() ? type.types : [type]);

const withoutNoInfer = (type) => (type.flags & TypeFlags.Substitution ? type.baseType : type);

/** A type that waits for a type argument has no members yet. The released programs put those to use. */
const isGeneric = (type) =>
  type.isIntersection() ? type.types.some(isGeneric) : withoutNoInfer(type).flags & TypeFlags.Instantiable;

/** The type of the values under any key, also in a `Record` whose keys are a type parameter. */
const valuesOf = (type) =>
  type.getStringIndexType() ?? (type.aliasSymbol?.name === 'Record' ? type.aliasTypeArguments[1] : undefined);

/** Only the kit makes instances of its classes, and only programs write channels, wherever they go next. */
function flowOf(type, flow) {
  if ((type.target ?? type).objectFlags & ObjectFlags.Class) return OUT;
  return type.symbol?.name === 'Channel' ? IN : flow;
}

/**
 * Finds what a program would miss in today's form of a released type.
 *
 * The compiler's own assignability cannot tell. It overlooks a removed optional member and a method's narrowed
 * parameter, and it never matches two copies of a class that has private fields.
 */
export class TypeComparison {
  #checker;
  #isOurs;
  /** The pairs that fit, and those being compared, so that recursive types end. */
  #assumed = new Set();

  /** `isOurs` tells the kit's own source files from those of other packages. */
  constructor(checker, isOurs) {
    this.#checker = checker;
    this.#isOurs = isOurs;
  }

  /** Returns a sentence for each break. */
  breaks(released, today, flow, path) {
    const pair = `${released.id} ${today.id} ${flow}`;
    if (released === today || this.#assumed.has(pair)) return [];
    this.#assumed.add(pair);
    const breaks = this.#compare(
      withoutNoInfer(released),
      withoutNoInfer(today),
      flowOf(released, flow),
      path,
    );
    if (breaks.length) this.#assumed.delete(pair);
    return breaks;
  }

  #compare(released, today, flow, path) {
    if (isGeneric(released) || isGeneric(today)) return [];
    if (released.isUnion() || today.isUnion()) return this.#unions(released, today, flow, path);
    if (isObject(released) && isObject(today)) return this.#objects(released, today, flow, path);
    return this.#assignable(released, today, flow, path);
  }

  #assignable(released, today, flow, path) {
    const [from, to] = flow === OUT ? [today, released] : [released, today];
    // A program may use `any` as it likes, so no other type can take its place.
    const lostAny = flow === OUT && released.flags & TypeFlags.Any && !(today.flags & TypeFlags.Any);
    return !lostAny && this.#checker.isTypeAssignableTo(from, to)
      ? []
      : [this.#changed(released, today, path)];
  }

  #changed(released, today, path) {
    return `${path} was ${this.#checker.typeToString(released)}, and is ${this.#checker.typeToString(today)}`;
  }

  #unions(released, today, flow, path) {
    const [before, after] = [released, today].map(alternativesOf);
    const fits = (old, now) => !this.breaks(old, now, flow, path).length;
    const lost = before.filter((old) => !after.some((now) => fits(old, now)));
    const gained = after.filter((now) => !before.some((old) => fits(old, now)));
    // A list of names, such as the error codes, may grow but not shrink.
    const isList = before.some((old) => old.isStringLiteral());
    const isBroken =
      flow === IN
        ? lost.length
        : lost.some((old) => old.isStringLiteral()) ||
          gained.some((now) => !(isList && now.isStringLiteral()));
    if (!isBroken) return [];
    const isOneChange = lost.length === 1 && gained.length === 1;
    return isOneChange ? this.breaks(lost[0], gained[0], flow, path) : [this.#changed(released, today, path)];
  }

  #objects(released, today, flow, path) {
    const checker = this.#checker;
    if (released.objectFlags & ObjectFlags.Reference && released.target === today.target) {
      const now = checker.getTypeArguments(today);
      return checker
        .getTypeArguments(released)
        .flatMap((old, index) => this.breaks(old, now[index], flow, path));
    }
    if (released.isClassOrInterface() && !this.#isDeclaredByUs(released.symbol))
      return this.#assignable(released, today, flow, path);
    return [
      ...this.#members(released, today, flow, path),
      ...this.#indexes(released, today, flow, path),
      ...this.#signatures(released, today, flow, path, SignatureKind.Call),
      ...this.#signatures(released, today, flow, path, SignatureKind.Construct),
    ];
  }

  #isDeclaredByUs({ declarations }) {
    return !declarations || declarations.some((node) => this.#isOurs(node.getSourceFile()));
  }

  #members(released, today, flow, path) {
    const [before, after] = [released, today].map((type) => {
      const members = type
        .getProperties()
        .filter((member) => !isPrivate(member) && member.name !== 'prototype');
      return new Map(members.map((member) => [member.name, member]));
    });
    const demanded = [...after.values()].filter(
      (now) => flow === IN && !isOptional(now) && (!before.has(now.name) || isOptional(before.get(now.name))),
    );
    return [
      ...demanded.map(({ name }) => `${path}.${name} is now required`),
      ...[...before].flatMap(([name, old]) => this.#member(old, after.get(name), flow, `${path}.${name}`)),
    ];
  }

  #member(old, now, flow, path) {
    if (!now || modifiersOf(now) & ~modifiersOf(old) & ModifierFlags.Protected) return [`${path} is gone`];
    if (!this.#isDeclaredByUs(old) && !this.#isDeclaredByUs(now)) return [];
    if (isReadonly(now) && !isReadonly(old)) return [`${path} is now read-only`];
    return this.breaks(this.#checker.getTypeOfSymbol(old), this.#checker.getTypeOfSymbol(now), flow, path);
  }

  #indexes(released, today, flow, path) {
    const [old, now] = [released.getStringIndexType(), valuesOf(today)];
    if (!old) return [];
    return now ? this.breaks(old, now, flow, `${path}[key]`) : [`${path}[key] is gone`];
  }

  /** Each released overload must live on in one of today's. */
  #signatures(released, today, flow, path, kind) {
    const overloads = this.#checker.getSignaturesOfType(today, kind);
    return this.#checker.getSignaturesOfType(released, kind).flatMap((old, index) => {
      const tries = overloads.map((now) => this.#signature(old, now, flow, path));
      if (tries.some((breaks) => !breaks.length)) return [];
      return tries[index] ?? [`${path} has lost a signature`];
    });
  }

  #signature(old, now, flow, path) {
    if (flow === OUT && now.minArgumentCount > old.minArgumentCount) return [`${path} needs more arguments`];
    if (!takesTypeArguments(old.typeParameters, now.typeParameters))
      return [`${path} takes other type arguments`];
    const parameters = old.parameters.flatMap(({ name }, index) => {
      if (index >= now.parameters.length) return [`${path}(${name}) is gone`];
      const [before, after] = [old, now].map((signature) => signature.getTypeParameterAtPosition(index));
      return this.breaks(before, after, reversed(flow), `${path}(${name})`);
    });
    // No program uses a result of `void`, so a function may start to return something.
    if (flow === OUT && old.getReturnType().flags & TypeFlags.Void) return parameters;
    return [...parameters, ...this.breaks(old.getReturnType(), now.getReturnType(), flow, `${path}()`)];
  }
}

/** Whether each number of type arguments that was allowed still is. */
export function takesTypeArguments(released = [], today = []) {
  const required = (parameters) => parameters.filter((parameter) => !parameter.getDefault()).length;
  return !released.length || (today.length >= released.length && required(today) <= required(released));
}
