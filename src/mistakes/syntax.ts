/** `item, index in list`: the item's name, the index's name and the list's expression. */
export const EACH_SYNTAX =
  /^\s*\(?\s*([^\s,()]+)(?:\s*,\s*([^\s,()]+))?(?:\s*\)\s*|\s+)(?:in|of)(?![\w$])(.+)/s;

export interface DirectiveName {
  name: string;
  modifiers: string[];
}

/** The directives in an attribute's name. `:id:name` has two, and so has the sequence `:onfocus..onblur`. */
export function directivesIn(attribute: string): DirectiveName[] {
  if (!attribute.startsWith(':')) return [];
  return attribute
    .slice(1)
    .split(/:|\.\./)
    .map((part) => {
      const [name = '', ...modifiers] = part.split('.');
      return { name, modifiers };
    });
}
