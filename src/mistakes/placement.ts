import { directivesIn } from './syntax.ts';

const namesIn = (attributes: string[]): string[] => attributes.flatMap(directivesIn).map(({ name }) => name);

/** The first one written wraps the others. */
const outermost = (names: string[]): string | undefined =>
  names.find((name) => /^(each|if|else)$/.test(name));

function followsIf(earlier: string[][]): boolean {
  for (const names of earlier.map(namesIn).reverse()) {
    // A list between the branches does not part them.
    if (outermost(names) !== 'each') return names.includes('if');
  }
  return false;
}

/**
 * The directive of an element that cannot work where it stands, and why. It takes the names of the element's
 * attributes, and those of each sibling element before it, in the page's order.
 */
export function placementMistake(
  attributes: string[],
  earlier: string[][],
): { directive: string; message: string } | undefined {
  const names = namesIn(attributes);
  const first = outermost(names);
  if (names.includes('else') && first !== 'else')
    return { directive: 'else', message: `:else must come before :${first} on its element.` };
  if (first === 'else' && !followsIf(earlier))
    return { directive: 'else', message: ':else must follow an element with :if, or with :else :if.' };
  if (names.includes('transition') && !first)
    return { directive: 'transition', message: ':transition must stand beside :if, :else or :each.' };
  return undefined;
}
