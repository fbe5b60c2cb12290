/** The steps of a field's name. `a[0].b`, `a[0][b]` and `a.0.b` have the same, and a final `[]` is none. */
export const stepsOf = (name: string): string[] => name.match(/[^.[\]]+/g) ?? [];

/** One spelling for all the names that have the same steps. */
export const pathOf = (name: string): string => stepsOf(name).join('.');

export const withoutBrackets = (name: string): string => name.replace(/\[\]$/, '');
